// What every embedded store is asked to do, with its default settings and on the table as the load left it.
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { drawing, perSecond, ScanCheck, type Shape, scattered, sustained, valueSource } from '../data.js'

/** The peers sync their log once for this many cells of a load. Every contender looks this many rows up in a batch. */
export const BATCH_CELLS = 1000
export const PAGE_ROWS = 50
/** How long each measure of small calls runs. */
export const SECONDS = 3

export interface Workload extends Shape {
  readonly directory: string
  /** Default: all. The load is left out if the folder has been loaded. */
  readonly only?: readonly string[] | undefined
}

/** Cells, rows or calls a second, by the name of the measure. */
export type Rates = Record<string, number>

type Found = (number: number, value: Uint8Array) => void

export interface Store {
  /** Durably, in the order given. */
  load(cells: number, numberAt: (position: number) => number, valueFor: (number: number) => Buffer): Promise<void>
  /** Durably. */
  put(number: number, value: Buffer): Promise<void>
  get(number: number): Promise<Uint8Array | undefined>
  /** Calls `found` once for each row. The numbers are distinct. */
  getMany(numbers: readonly number[], found: Found): Promise<void>
  /** Calls `found` for each of `PAGE_ROWS` rows, from this one on. */
  page(first: number, found: Found): Promise<void>
  scan(check: ScanCheck): Promise<void>
  close(): Promise<void>
}

export type OpenStore = (directory: string) => Promise<Store>

export async function runWorkload(workload: Workload, open: OpenStore): Promise<Rates> {
  const { cells, directory, only } = workload
  const valueFor = valueSource(workload.valueBytes)
  const next = drawing(cells)
  const verify = (number: number, value: Uint8Array | undefined): void => {
    if (!value || !valueFor(number).equals(value)) throw new Error(`Row ${number} has a wrong value, or none`)
  }
  const get = async (store: Store, number = next()): Promise<void> => verify(number, await store.get(number))
  const put = (store: Store, number = next()): Promise<void> => store.put(number, valueFor(number))
  const page = async (store: Store): Promise<void> => {
    const first = next() % (cells - PAGE_ROWS)
    let rows = 0
    await store.page(first, (number, value) => {
      if (number !== first + rows++) throw new Error(`The page from row ${first} is out of order`)
      // Comparing whole values would take as long as the read.
      if (value[0] !== valueFor(number)[0]) throw new Error(`Row ${number} has a wrong value`)
    })
    if (rows !== PAGE_ROWS) throw new Error(`The page from row ${first} has ${rows} rows`)
  }
  const batch = async (store: Store): Promise<void> => {
    const numbers = new Set<number>()
    while (numbers.size < BATCH_CELLS) numbers.add(next())
    await store.getMany([...numbers], (number, value) => {
      verify(number, value)
      numbers.delete(number)
    })
    if (numbers.size > 0) throw new Error(`A look-up missed ${numbers.size} rows`)
  }
  const rateOf = async (callers: number, step: () => Promise<void>): Promise<number> =>
    (await sustained(callers, SECONDS, step)).rate

  // The reads come before the writes, so that they meet the table as the load left it.
  const measures: Record<string, (store: Store) => Promise<number>> = {
    load: (store) => perSecond(cells, () => store.load(cells, (position) => scattered(position, cells), valueFor)),
    get: (store) => rateOf(1, () => get(store)),
    'page of 50': (store) => rateOf(1, () => page(store)),
    'get in batches': async (store) => BATCH_CELLS * (await rateOf(1, () => batch(store))),
    async scan(store) {
      const check = new ScanCheck()
      const rate = await perSecond(cells, () => store.scan(check))
      check.verify(workload)
      return rate
    },
    write: (store) => rateOf(1, () => put(store)),
    'write, 32 callers': (store) => rateOf(32, () => put(store)),
    'half reads, 16 callers': (store) => rateOf(16, () => (next() % 2 === 0 ? get(store) : put(store))),
  }
  const rates: Rates = {}
  for (const [name, measure] of Object.entries(measures)) {
    if (only && !only.includes(name)) continue
    // Each measure has the store to itself, with an empty cache.
    const store = await open(directory)
    // Moraine finishes opening at its first call.
    await store.get(0)
    rates[name] = await measure(store).finally(() => store.close())
    if (name === 'load') rates['size on disk (MB)'] = bytesIn(directory) / 1e6
  }
  return rates
}

function bytesIn(directory: string): number {
  const entries = readdirSync(directory, { recursive: true, encoding: 'utf8' })
  return entries
    .map((name) => statSync(join(directory, name)))
    .reduce((sum, stat) => sum + (stat.isFile() ? stat.size : 0), 0)
}
