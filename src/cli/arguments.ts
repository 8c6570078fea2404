import { parseArgs } from 'node:util'
import { MoraineError } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import { definitionList } from '../base/terminal-text.js'

export interface FlagSpec {
  readonly type: 'string' | 'boolean'
  readonly help: string
  /** What the help calls the value, such as `DIR`. */
  readonly value?: string
  readonly short?: string
  /** Other whole-word spellings with their dashes, such as `-fv`. */
  readonly aliases?: readonly string[]
  readonly multiple?: boolean
}

export type FlagSpecs = Readonly<Record<string, FlagSpec>>

export type FlagValues<Flags extends FlagSpecs> = {
  readonly [Name in keyof Flags]?: Flags[Name]['type'] extends 'boolean'
    ? boolean
    : Flags[Name] extends { readonly multiple: true }
      ? string[]
      : string
}

export interface CommandSpec<Flags extends FlagSpecs> {
  /** What follows `moraine`, such as `load FILE -t TABLE [flags]`. */
  readonly usage: string
  readonly description: string
  readonly flags: Flags
  /** How many words besides flags it takes. Default: none. */
  readonly positionals?: { readonly min: number; readonly max: number }
  readonly examples?: readonly string[]
}

/** The command line is wrong. `moraine` adds where to find help. */
export class UsageError extends MoraineError {
  constructor(message: string) {
    super('INVALID_ARGUMENT', message)
  }
}

function helpText({ usage, description, flags, examples = [] }: CommandSpec<FlagSpecs>): string {
  const entries = Object.entries(flags).map(([name, { type, short, aliases = [], value = 'VALUE', help }]) => {
    const names = [...(short ? [`-${short}`] : []), ...aliases, `--${name}`].join(', ')
    return [type === 'string' ? `${names} ${value}` : names, help] as const
  })
  const lines = [`Usage: moraine ${usage}`, '', description, '', 'Flags:']
  lines.push(...definitionList([...entries, ['--help', 'Show this help']]))
  if (examples.length > 0) lines.push('', 'Examples:', ...examples.map((example) => `  ${example}`))
  return `${lines.join('\n')}\n`
}

/** Parses a command's arguments. For `--help` it prints the help and returns nothing: the command then returns 0. */
export function parseCommandLine<const Flags extends FlagSpecs>(
  argv: readonly string[],
  spec: CommandSpec<Flags>,
): { readonly values: FlagValues<Flags>; readonly positionals: string[] } | undefined {
  const flags = new Map<string, FlagSpec>(Object.entries(spec.flags))
  const aliases = new Map([...flags].flatMap(([name, flag]) => (flag.aliases ?? []).map((each) => [each, `--${name}`])))
  const args = argv.map((word) => aliases.get(word) ?? word)
  const { tokens } = parseArgs({ args, options: spec.flags, strict: false, tokens: true })
  const options = tokens.filter((token) => token.kind === 'option')
  if (options.some(({ name }) => !flags.has(name) && ['help', 'h', '?'].includes(name))) {
    process.stdout.write(helpText(spec))
    return undefined
  }
  const known = [...flags.keys()].map((name) => `--${name}`)
  const values: Record<string, boolean | string | string[]> = {}
  for (const { name, rawName, value, inlineValue, index } of options) {
    const flag = flags.get(name)
    if (!flag) {
      const typed = args[index]!.split('=')[0]!
      throw new UsageError(`Unknown flag ${typed}.${didYouMean(typed, known)}`)
    }
    if (flag.type === 'boolean') {
      if (value !== undefined) throw new UsageError(`${rawName} takes no value.`)
      values[name] = true
    } else if (value === undefined || (!inlineValue && known.includes(value))) {
      throw new UsageError(`${rawName} needs a value.`)
    } else if (flag.multiple) values[name] = [...((values[name] as string[] | undefined) ?? []), value]
    else if (name in values) throw new UsageError(`${rawName} is given more than once.`)
    else values[name] = value
  }
  const positionals = tokens.flatMap((token) => (token.kind === 'positional' ? token.value : []))
  const { min, max } = spec.positionals ?? { min: 0, max: 0 }
  if (positionals.length < min) throw new UsageError(`An argument is missing. Usage: moraine ${spec.usage}`)
  if (positionals.length > max) throw new UsageError(`Unexpected argument "${positionals[max]}".`)
  return { values: values as FlagValues<Flags>, positionals }
}
