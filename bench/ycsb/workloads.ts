// The core workloads of the Yahoo! Cloud Serving Benchmark (Cooper and others, 2010): their mixes, keys and records.
// ../accumulo/Ycsb.java is its twin: change them together.
import { sustained, valueSource } from '../data.js'

export const FIELDS: readonly string[] = Array.from({ length: 10 }, (_, at) => `field${at}`)
export const FIELD_BYTES = 100
const SCAN_ROWS_MAX = 100
const ZIPF_EXPONENT = 0.99

export type Fields = readonly Uint8Array[]

/** Every write is durable when it resolves. */
export interface RecordStore {
  load(records: Iterable<readonly [key: string, fields: Fields]>): Promise<void>
  read(key: string): Promise<Fields | undefined>
  update(key: string, field: number, value: Uint8Array): Promise<void>
  insert(key: string, fields: Fields): Promise<void>
  scan(start: string, rows: number): Promise<Fields[]>
  close(): Promise<void>
}

type Operation = 'read' | 'update' | 'insert' | 'scan' | 'readModifyWrite'

/** `share` of the operations are `first`, and the rest are `second`. */
export interface Mix {
  readonly name: string
  readonly callers: number
  readonly first: Operation
  readonly share: number
  readonly second: Operation
  /** Otherwise the popular records lie scattered over the table. */
  readonly prefersNewest: boolean
}

/** In the order in which YCSB says to run them on one table, since D and E add to it. */
export const MIXES: readonly Mix[] = (
  [
    ['A', 'read', 0.5, 'update'],
    ['B', 'read', 0.95, 'update'],
    ['C', 'read', 1, 'read'],
    ['F', 'read', 0.5, 'readModifyWrite'],
    ['D', 'read', 0.95, 'insert'],
    ['E', 'scan', 0.95, 'insert'],
  ] as const
).flatMap(([workload, first, share, second]) =>
  [1, 16].map((callers) => {
    const name = `${workload}, ${callers} ${callers === 1 ? 'caller' : 'callers'}`
    return { name, callers, first, share, second, prefersNewest: workload === 'D' }
  }),
)

/** Four tablets of about the same size. */
export const SPLITS: readonly string[] = ['user2', 'user3', 'user4']

function mixed(number: number): number {
  const once = Math.imul(number ^ (number >>> 16), 0x21f0aaad)
  const twice = Math.imul(once ^ (once >>> 15), 0x735a2d97)
  return (twice ^ (twice >>> 15)) >>> 0
}

/** Hashed, so that records are inserted all over the table. */
function keyOf(number: number): string {
  return `user${mixed(number + 1)}${String(number).padStart(9, '0')}`
}

/** Ranks from 0, by the method of Gray and others (1994). */
function zipfian(count: number, random: () => number): () => number {
  let zeta = 0
  for (let rank = 1; rank <= count; rank++) zeta += rank ** -ZIPF_EXPONENT
  const firstTwo = 1 + 0.5 ** ZIPF_EXPONENT
  const eta = (1 - (2 / count) ** (1 - ZIPF_EXPONENT)) / (1 - firstTwo / zeta)
  return () => {
    const drawn = random()
    if (drawn * zeta < firstTwo) return drawn * zeta < 1 ? 0 : 1
    return Math.floor(count * (eta * drawn - eta + 1) ** (1 / (1 - ZIPF_EXPONENT)))
  }
}

const valueFor = valueSource(FIELD_BYTES)

function fieldsOf(number: number): Fields {
  return FIELDS.map((_, field) => valueFor(mixed(number * FIELDS.length + field)))
}

export function* recordsUpTo(count: number): Generator<readonly [string, Fields]> {
  for (let number = 0; number < count; number++) yield [keyOf(number), fieldsOf(number)]
}

function verify(fields: Fields | undefined): void {
  if (fields?.length !== FIELDS.length || fields.at(-1)!.length !== FIELD_BYTES)
    throw new Error('A record is missing or torn')
}

/** Runs every workload on a loaded store. Gives operations a second, and the p99 in milliseconds. */
export async function runWorkloads(
  store: RecordStore,
  records: number,
  seconds: number,
): Promise<Record<string, number>> {
  let draws = 0
  const random = (): number => mixed(++draws) / 2 ** 32
  const rank = zipfian(records, random)
  const inserting = new Set<number>()
  let begun = records
  const newest = (): number => Math.min(begun, ...inserting) - 1 - rank()
  const popular = (): number => mixed(rank()) % records
  const update = (key: string): Promise<void> =>
    store.update(key, Math.floor(random() * FIELDS.length), valueFor(mixed(++draws)))
  const operations: Record<Operation, (key: string) => Promise<void>> = {
    read: async (key) => verify(await store.read(key)),
    update,
    async readModifyWrite(key) {
      verify(await store.read(key))
      await update(key)
    },
    async insert() {
      const number = begun++
      inserting.add(number)
      await store.insert(keyOf(number), fieldsOf(number))
      inserting.delete(number)
    },
    async scan(key) {
      const found = await store.scan(key, 1 + Math.floor(random() * SCAN_ROWS_MAX))
      verify(found.at(-1))
    },
  }
  const figures: Record<string, number> = {}
  for (const { name, callers, first, share, second, prefersNewest } of MIXES) {
    const step = (): Promise<void> =>
      operations[random() < share ? first : second](keyOf(prefersNewest ? newest() : popular()))
    const { rate, p99 } = await sustained(callers, seconds, step)
    figures[name] = rate
    figures[`${name}: p99 (ms)`] = p99
  }
  return figures
}
