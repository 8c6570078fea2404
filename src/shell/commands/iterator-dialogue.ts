// Choosing an iterator, and asking for its options. Scripts pipe in the answers, so the order of questions is fixed.
import { count } from '../../config/value-types.js'
import type { IteratorDefinition } from '../../iterators/definition.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import { checkIterator, isPluginName, iteratorDefinition } from '../../iterators/registry.js'
import type { Context } from '../command.js'
import { type Flag, flag, type Syntax } from '../flags.js'
import type { Output } from '../output.js'

export const NAME: Flag = flag('-n --name <name>', "the iterator's name")
const PRIORITY = flag('-p --priority <number>', 'lower ones run first; versioning has 20')
const CLASS = flag('-class --class-name <class>', 'an iterator class, or a short name such as sum')
/** Flags that stand for a class. */
const SHORTHANDS: ReadonlyMap<Flag, string> = new Map([
  [flag('-ageoff --age-off', 'drop old cells'), 'ageoff'],
  [flag('-regex --regular-expression', 'keep cells that match patterns'), 'regex'],
  [flag('-vers --version', 'keep the newest versions'), 'vers'],
  [flag('-reqvis --require-visibility', 'keep cells that have a label'), 'reqvis'],
  [flag('-agg --aggregator', 'aggregate columns (deprecated)'), 'agg'],
])
const KINDS: readonly Flag[] = [CLASS, ...SHORTHANDS.keys()]

export const NEW_ITERATOR = {
  flags: [...KINDS, PRIORITY, NAME],
  exclusive: [KINDS],
  required: [KINDS, [PRIORITY]],
} as const satisfies Syntax

type Answers = Array<[name: string, value: string]>

export async function askForIterator({ args, out }: Context): Promise<IteratorSetting> {
  const priority = args.value(PRIORITY, count)!
  const chosen = args.text(CLASS) ?? [...SHORTHANDS].find(([each]) => args.has(each))![1]
  // Only the server has a plug-in, so its options are not known here.
  if (isPluginName(chosen)) {
    const options = Object.fromEntries(await askForPairs(out, `set ${chosen} option (<name> <value>, empty to end)`))
    return { name: args.text(NAME) ?? chosen.split('.').at(-1)!, priority, className: chosen, options }
  }
  const definition = iteratorDefinition(chosen)
  const { className, shortName, defaultName = shortName, undescribed } = definition
  await out.note(definition.description)
  const typedName = undescribed ? await out.ask('Name for iterator (enter to skip): ') : ''
  const answers = await (undescribed ? askUndescribed : askDescribed)(out, definition)
  const name = args.text(NAME) ?? (typedName || defaultName)
  const setting = { name, priority, className, options: Object.fromEntries(answers) }
  checkIterator(setting)
  return setting
}

async function askDescribed(out: Output, { className, options, freeOptions }: IteratorDefinition): Promise<Answers> {
  const simpleName = className.split('.').at(-1)
  const answers: Answers = []
  for (const { name, help } of options.filter((option) => !option.unasked)) {
    const answer = await out.ask(`----------> set ${simpleName} parameter ${name}, ${help}: `)
    if (answer !== '') answers.push([name, answer])
  }
  if (!freeOptions) return answers
  await out.note(`----------> entering options: ${freeOptions}`)
  return [...answers, ...(await askForPairs(out, `set ${simpleName} option (<name> <value>, hit enter to skip)`))]
}

async function askUndescribed(out: Output, { options }: IteratorDefinition): Promise<Answers> {
  await out.note(`Its options: ${options.map(({ name, help }) => `${name} (${help})`).join(', ') || 'none'}`)
  return askForPairs(out, 'set option (<name> <value>, hit enter to skip)')
}

/** Until an empty line. */
async function askForPairs(out: Output, prompt: string): Promise<Answers> {
  const answers: Answers = []
  for (;;) {
    const [, name, value = ''] = /^\s*(\S+) ?(.*)$/s.exec(await out.ask(`----------> ${prompt}: `)) ?? []
    if (name === undefined) return answers
    answers.push([name, value])
  }
}

/** `heading` goes between the name and "options:". */
export function describeIterator({ name, priority, className, options }: IteratorSetting, heading: string): string[] {
  const facts = [['iteratorPriority', priority], ['iteratorClassName', className], ...Object.entries(options)]
  return [`-    Iterator ${name}, ${heading} options:`, ...facts.map(([key, value]) => `-        ${key} = ${value}`)]
}
