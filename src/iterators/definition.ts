// What a configurable iterator is, and how it reads its options.
import { invalidArgument, messageOf } from '../base/errors.js'
import type { CellIterator, CellSource, IteratorEnvironment, IteratorSetting } from './iterator.js'

export type IteratorOptions = IteratorSetting['options']

export interface OptionDescription {
  readonly name: string
  readonly help: string
  /** `setiter` leaves it out. */
  readonly unasked?: boolean
}

export interface IteratorDefinition {
  /** The full name of the Accumulo class that it stands for. */
  readonly className: string
  /** The default name of a setting, which also serves as a class name. */
  readonly shortName: string
  /** Accumulo's default name of a setting, where that is not the short name. */
  readonly defaultName?: string
  /** Deprecated class names that still load. */
  readonly aliases?: readonly string[]
  /** Unless it is just an iterator. */
  readonly kind?: 'filter' | 'combiner'
  /** What it gives for a row may depend on other rows, so a reverse scan refuses it. */
  readonly looksAcrossRows?: boolean
  readonly description: string
  /** In the order in which `setiter` asks for them. */
  readonly options: readonly OptionDescription[]
  /** Set when options may have any name: says what they mean. */
  readonly freeOptions?: string
  /** Accumulo's class does not describe its options, so `setiter` asks for a name and then for name-value pairs. */
  readonly undescribed?: boolean
  /**
   * Each call of `source` opens an independent copy of the stack beneath. This must read no cells and must throw on a
   * bad option, because it is also how a setting is checked. The iterator must resume rightly from any key it gave.
   */
  create(source: CellSource, options: IteratorOptions, environment: IteratorEnvironment): CellIterator
  /** Where `create` cannot judge the options at once, because the iterator runs in another thread. */
  check?(options: IteratorOptions): Promise<void>
}

/** As in Accumulo, anything but `true`, in any case, is false. */
export function booleanOption(options: IteratorOptions, name: string, fallback = false): boolean {
  const text = options[name]
  return text === undefined ? fallback : text.toLowerCase() === 'true'
}

/** Without a fallback the option is required. Whatever `parse` throws is reported under the option's name. */
export function readOption<T>(options: IteratorOptions, name: string, parse: (text: string) => T, fallback?: T): T {
  const text = options[name]
  if (text === undefined && fallback !== undefined) return fallback
  if (!text) throw invalidArgument(`The option ${name} needs a value`)
  try {
    return parse(text)
  } catch (error) {
    throw invalidArgument(`The option ${name} is invalid: ${messageOf(error)}`)
  }
}
