// Seeded damage to bytes and to JSON.
import { MoraineError } from '../../../src/base/errors.js'

const ODD_VALUES: readonly unknown[] = [
  ...[undefined, null, true, false, 0, -1, 1, 0.5, 2 ** 31, 2 ** 53 - 1, -(2 ** 53 - 1), 1e308],
  ...['', '\0', '\ud800', '__proto__', 'constructor', '..', '////', '9'.repeat(19), '-1', 'x'.repeat(20_000)],
  ...[[], [[]], [null], {}, JSON.parse('{"__proto__":"x"}')],
]

export class Damage {
  #state: number

  constructor(seed: number) {
    this.#state = seed
  }

  below(limit: number) {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0
    return Math.floor((this.#state / 2 ** 32) * limit)
  }

  pick<T>(choices: readonly T[]) {
    return choices[this.below(choices.length)]!
  }

  bytes(sound: Uint8Array): Buffer {
    const bytes = Buffer.from(sound)
    const at = this.below(bytes.length)
    const end = Math.min(bytes.length, at + 1 + this.below(4))
    return this.pick([
      () => bytes.subarray(0, at),
      () => bytes.fill(this.pick([0, 0x7f, 0x80, 0xff]), at, end),
      () => bytes.fill(this.below(256), at, Math.min(bytes.length, at + 1)),
      () => Buffer.concat([bytes.subarray(0, end), bytes.subarray(at)]),
      () => Buffer.concat([bytes.subarray(0, at), bytes.subarray(end)]),
    ])()
  }

  /** Changes one value, mostly to another of its type, so that the change gets past the schema. */
  json(value: unknown): unknown {
    const entries = typeof value === 'object' && value !== null ? Object.entries(value) : []
    if (entries.length === 0 || this.below(10) === 0) {
      if (Array.isArray(value) && this.below(2) === 0) return [...value, ...value].reverse()
      const alike = ODD_VALUES.filter((odd) => typeof odd === typeof value)
      return this.pick(this.below(4) === 0 ? ODD_VALUES : alike)
    }
    const [key, inner] = this.pick(entries)
    return Object.assign(Array.isArray(value) ? [...value] : { ...(value as object) }, { [key]: this.json(inner) })
  }
}

/** The code of a clear error, or `ok`. Anything else is given in full, to fail the test. */
export async function outcomeOf(run: () => unknown) {
  try {
    await run()
    return 'ok'
  } catch (error) {
    return error instanceof MoraineError && error.code !== 'INTERNAL' ? error.code : String((error as Error).stack)
  }
}
