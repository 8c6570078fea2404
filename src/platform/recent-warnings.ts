import { fieldsWithoutRows, type LogFields, withoutRows } from './without-rows.js'

const WARNINGS_MAX = 100
const TEXT_LENGTH_MAX = 1000

/** Entries with the same level, message and fields are one warning. */
export interface Warning {
  readonly level: 'warn' | 'error'
  readonly message: string
  readonly fields: LogFields
  readonly count: number
  /** Wall-clock milliseconds. */
  readonly firstAt: number
  readonly lastAt: number
}

/** A process's latest warnings and errors, for the monitor. */
export class RecentWarnings {
  /** Least recent first. */
  readonly #warnings = new Map<string, Warning>()

  add(level: Warning['level'], text: string, given: LogFields, now: number): void {
    const message = withoutRows(text).slice(0, TEXT_LENGTH_MAX)
    const fields = fieldsWithoutRows(given, TEXT_LENGTH_MAX)
    const key = JSON.stringify([level, message, fields])
    const { count = 0, firstAt = now } = this.#warnings.get(key) ?? {}
    this.#warnings.delete(key)
    this.#warnings.set(key, { level, message, fields, count: count + 1, firstAt, lastAt: now })
    if (this.#warnings.size > WARNINGS_MAX) this.#warnings.delete(this.#warnings.keys().next().value!)
  }

  /** Newest first. */
  list(): Warning[] {
    return [...this.#warnings.values()].reverse()
  }
}
