// Choosing an iterator, and asking for its options. Scripts pipe in the answers, so the order of questions is fixed.
import { count } from '../../config/value-types.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import { checkIterator, isPluginName, iteratorDefinition } from '../../iterators/registry.js'
import type { Context } from '../command.js'
import { type Flag, flag, type Syntax } from '../flags.js'

export const NAME: Flag = flag('-n --name <name>', "the iterator's name")
const PRIORITY = flag('-p --priority <number>', 'lower ones run first; versioning has 20')
const CLASS = flag('-class --class-name <class>', 'an iterator class, or a short name such as sum')
/** Flags that stand for a class. */
const SHORTHANDS: ReadonlyMap<Flag, string> = new Map([[flag('-vers --version', 'keep the newest versions'), 'vers']])
const KINDS: readonly Flag[] = [CLASS, ...SHORTHANDS.keys()]

export const NEW_ITERATOR = {
  flags: [...KINDS, PRIORITY, NAME],
  exclusive: [KINDS],
  required: [KINDS, [PRIORITY]],
} as const satisfies Syntax

export async function askForIterator({ args, out }: Context): Promise<IteratorSetting> {
  const priority = args.value(PRIORITY, count)!
  const plugin = args.text(CLASS)
  if (plugin !== undefined && isPluginName(plugin)) {
    const name = args.text(NAME) ?? plugin.split('.').at(-1)!
    return { name, priority, className: plugin, options: await askForPluginOptions(out, plugin) }
  }
  const definition = iteratorDefinition(args.text(CLASS) ?? [...SHORTHANDS].find(([each]) => args.has(each))![1])
  const { className, shortName, description } = definition
  const options: Record<string, string> = {}
  await out.note(description)
  for (const { name, help } of definition.options) {
    const answer = await out.ask(`----------> set ${className.split('.').at(-1)} parameter ${name}, ${help}: `)
    if (answer !== '') options[name] = answer
  }
  const setting = { name: args.text(NAME) ?? shortName, priority, className, options }
  checkIterator(setting)
  return setting
}

/** Only the server has the plug-in, so its options are not known here. */
async function askForPluginOptions(out: Context['out'], className: string): Promise<Record<string, string>> {
  const options: Array<[string, string]> = []
  const ask = (): Promise<string> => out.ask(`----------> set ${className} option (<name> <value>, empty to end): `)
  for (let answer = await ask(); answer.trim() !== ''; answer = await ask()) {
    const [, name, value] = /^\s*(\S+) ?(.*)$/s.exec(answer)!
    options.push([name!, value!])
  }
  return Object.fromEntries(options)
}

/** `heading` goes between the name and "options:". */
export function describeIterator({ name, priority, className, options }: IteratorSetting, heading: string): string[] {
  const facts = [['iteratorPriority', priority], ['iteratorClassName', className], ...Object.entries(options)]
  return [`-    Iterator ${name}, ${heading} options:`, ...facts.map(([key, value]) => `-        ${key} = ${value}`)]
}
