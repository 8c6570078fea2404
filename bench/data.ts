// The cells that every contender gets. They follow db_bench: a number padded with '0' as the key, and values that
// compress to about half.
/** Too many to repeat within a codec's window, and few enough to stay in the processor's cache. */
const VALUES = 2048

export interface Shape {
  readonly cells: number
  readonly valueBytes: number
}

export const FAMILY = 'fam1'
export const QUALIFIER = 'qual'
/** With the family and the qualifier, a key has 32 bytes. */
export const ROW_BYTES = 24
export const KEY_BYTES = 32

/** A tenth of the cells carry the label, in stores that have labels. */
export const LABEL = 'a&(b|c)'
export const AUTHORIZATIONS: readonly string[] = ['a', 'b']

export function isLabelled(number: number): boolean {
  return number % 10 === 0
}

/** Numbers below `count`, drawn with repeats. Every contender gets the same ones. */
export function drawing(count: number): () => number {
  let state = 301
  return () => {
    state = (state * 48_271) % 2_147_483_647
    return state % count
  }
}

/** Visits each number below `count` once, in a scattered order. The stride is prime. */
export function scattered(position: number, count: number): number {
  // `%` of a number above 2^31 is a slow call, which would count against the stores that Node drives.
  const product = position * 15_485_863
  return (product - Math.floor(product / count) * count) | 0
}

export function keyBuffer(length: number): Buffer {
  return Buffer.alloc(length, '0').fill(0, 0, 4)
}

export function setKey(key: Buffer, number: number): Buffer {
  key.writeUInt32BE(number, 4)
  return key
}

export function numberOf(key: Buffer): number {
  return key.readUInt32BE(4)
}

export function valueSource(valueBytes: number): (number: number) => Buffer {
  let state = 301
  // One block of memory, as db_bench has.
  const all = Buffer.alloc(VALUES * valueBytes)
  const values = Array.from({ length: VALUES }, (_, at) => {
    const half = Buffer.alloc(Math.ceil(valueBytes / 2)).map(() => {
      state = (state * 48_271) % 2_147_483_647
      return 32 + (state % 95)
    })
    return all.subarray(at * valueBytes, (at + 1) * valueBytes).fill(half)
  })
  return (number) => values[number % VALUES]!
}

/** What `ScanCheck` must add up to for a whole table. */
function expectedSum({ cells, valueBytes }: Shape): number {
  const valueFor = valueSource(valueBytes)
  let sum = 0
  for (let number = 0; number < cells; number++) sum += valueFor(number)[0]! + valueFor(number)[valueBytes - 1]!
  return sum
}

/** Reads both ends of every value, and fails unless the scan saw the table that was written. */
export class ScanCheck {
  #cells = 0
  #sum = 0

  see(value: Uint8Array): void {
    this.#cells++
    this.#sum += value[0]! + value[value.length - 1]!
  }

  verify(shape: Shape): void {
    if (this.#cells !== shape.cells || this.#sum !== expectedSum(shape)) {
      throw new Error(`The scan saw ${this.#cells} of ${shape.cells} cells, or wrong values`)
    }
  }
}

export async function perSecond(count: number, work: () => Promise<void>): Promise<number> {
  const start = performance.now()
  await work()
  return count / ((performance.now() - start) / 1000)
}

/** Has each caller repeat `step` for some seconds. Gives the steps a second, and their 99th percentile in milliseconds. */
export async function sustained(
  callers: number,
  seconds: number,
  step: () => Promise<void>,
): Promise<{ rate: number; p99: number }> {
  const start = performance.now()
  const times: number[] = []
  const repeat = async (): Promise<void> => {
    for (let now = performance.now(); now - start < seconds * 1000; ) {
      const before = now
      await step()
      now = performance.now()
      times.push(now - before)
    }
  }
  await Promise.all(Array.from({ length: callers }, repeat))
  const rate = times.length / ((performance.now() - start) / 1000)
  return { rate, p99: Float64Array.from(times).sort()[Math.floor(times.length * 0.99)]! }
}
