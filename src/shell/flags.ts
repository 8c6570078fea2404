// What a command accepts, and how its words are matched against that.
import { MoraineError } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import type { ValueType } from '../config/value-types.js'

export interface Flag {
  readonly short: string | undefined
  readonly long: string
  readonly help: string
  /** What the usage calls its value, if it takes one. Completion goes by this name. */
  readonly value: string | undefined
}

/** From a spelling such as `-t --table <table>`. The short name and the value may be left out. */
export function flag(spelling: string, help: string): Flag {
  const [, short, long, value] = /^(?:-(\S+) )?--(\S+)(?: <(.+)>)?$/.exec(spelling)!
  return { short, long: long!, value, help }
}

export const HELP: Flag = flag('-? --help', 'show this help')

export interface Syntax {
  /** Its arguments in order: `<needed>`, `[optional]`, and last `<one or more>...` or `[any number]...`. */
  readonly parameters?: readonly string[]
  readonly flags?: readonly Flag[]
  /** Of each group, at most one may be given. */
  readonly exclusive?: readonly (readonly Flag[])[]
  /** Of each group, at least one must be given. */
  readonly required?: readonly (readonly Flag[])[]
}

/** The words do not fit the command. The shell adds its usage. */
export class SyntaxMismatch extends MoraineError {
  constructor(message: string) {
    super('INVALID_ARGUMENT', message)
  }
}

export function flagName({ short, long }: Flag): string {
  return short ? `-${short}` : `--${long}`
}

export function flagSpellings({ short, long }: Flag): string[] {
  return short ? [`-${short}`, `--${long}`] : [`--${long}`]
}

export function flagsOf(syntax: Syntax): Flag[] {
  return [...(syntax.flags ?? []), HELP]
}

/** One or two dashes serve for either name. */
export function findFlag(syntax: Syntax, word: string): Flag | undefined {
  const name = /^--?(.+)$/s.exec(word)?.[1]
  return name === undefined ? undefined : flagsOf(syntax).find(({ short, long }) => name === short || name === long)
}

export class Arguments {
  /** The words that are not flags. */
  readonly words: Buffer[] = []
  readonly #values = new Map<Flag, Buffer | undefined>()

  constructor(syntax: Syntax, words: readonly Buffer[]) {
    let flagsEnded = false
    for (let at = 0; at < words.length; at++) {
      const word = words[at]!.toString()
      if (flagsEnded || word === '-' || !word.startsWith('-')) this.words.push(words[at]!)
      else if (word === '--') flagsEnded = true
      else {
        const found = findFlag(syntax, word)
        if (!found) throw unrecognized(syntax, word)
        const value = found.value ? words[++at] : undefined
        if (found.value && (!value || findFlag(syntax, value.toString()))) {
          throw new SyntaxMismatch(`Missing argument for option: ${word}`)
        }
        if (!this.has(found)) this.#values.set(found, value)
      }
    }
    if (!this.has(HELP)) this.#check(syntax)
  }

  has(flag: Flag): boolean {
    return this.#values.has(flag)
  }

  bytes(flag: Flag): Buffer | undefined {
    return this.#values.get(flag)
  }

  text(flag: Flag): string | undefined {
    return this.bytes(flag)?.toString()
  }

  value<T>(flag: Flag, type: ValueType<T>): T | undefined {
    const text = this.text(flag)
    if (text === undefined) return undefined
    const value = type.parse(text)
    if (value === undefined) throw new SyntaxMismatch(`${flagName(flag)} must be ${type.expected}, not "${text}"`)
    return value
  }

  #check({ parameters = [], exclusive = [], required = [] }: Syntax): void {
    for (const group of exclusive) {
      const given = group.filter((each) => this.has(each)).map(flagName)
      if (given.length > 1) throw new SyntaxMismatch(`The options ${given.join(' and ')} cannot be used together`)
    }
    for (const group of required) {
      if (group.some((each) => this.has(each))) continue
      throw new SyntaxMismatch(`Missing required option: ${group.map(flagName).join(' or ')}`)
    }
    const min = parameters.filter((name) => name.startsWith('<')).length
    const max = parameters.at(-1)?.endsWith('...') ? Number.POSITIVE_INFINITY : parameters.length
    const given = this.words.length
    if (given >= min && given <= max) return
    const expected = given < min ? min : max
    const bound = min === max ? '' : given < min ? 'at least ' : 'at most '
    throw new SyntaxMismatch(
      `Expected ${bound}${expected} argument${expected === 1 ? '' : 's'}. There ${given === 1 ? 'was' : 'were'} ${given}.`,
    )
  }
}

function unrecognized(syntax: Syntax, word: string): SyntaxMismatch {
  const hint = /^-\d/.test(word)
    ? ' Put -- before an argument that starts with a dash.'
    : didYouMean(word, flagsOf(syntax).flatMap(flagSpellings))
  return new SyntaxMismatch(`Unrecognized option: ${word}${hint && `.${hint}`}`)
}
