// What every embedded store is asked to do.
import { drawing, perSecond, ScanCheck, type Shape, scattered, valueSource } from '../data.js'

/** Every contender syncs its log once for this many cells, and looks this many rows up in a batch. */
export const BATCH_CELLS = 1000
/** RocksDB's default memtable. The data is four times this. */
export const MEMTABLE_BYTES: number = 64 * 1024 * 1024
export const CACHE_BYTES: number = 128 * 1024 * 1024
/** Each measure of look-ups runs for this long. */
export const READ_SECONDS = 3
/** The share of the rows that reads from memory go to. */
export const HOT_SHARE = 0.1

export interface Workload extends Shape {
  readonly kind: 'small' | 'bigtable'
  readonly directory: string
}

/** Cells or rows a second, by the name of the measure. */
export type Rates = Record<string, number>

export interface Store {
  /** Durably, in the order given. */
  write(cells: number, numberAt: (position: number) => number, valueFor: (number: number) => Buffer): Promise<void>
  compact(): Promise<void>
  scan(check: ScanCheck): Promise<void>
  get(number: number): Promise<Uint8Array | undefined>
  /** Calls `found` once for each row. The numbers are distinct. */
  getMany(numbers: readonly number[], found: (number: number, value: Uint8Array) => void): Promise<void>
  close(): Promise<void>
}

export type OpenStore = (directory: string) => Promise<Store>

export async function runWorkload(workload: Workload, open: OpenStore): Promise<Rates> {
  const { cells, directory, kind } = workload
  const valueFor = valueSource(workload.valueBytes)
  /** Each measure has the store to itself, with an empty cache. */
  const withStore = async (measure: (store: Store) => Promise<number>, folder = 'random'): Promise<number> => {
    const store = await open(`${directory}/${folder}`)
    return measure(store).finally(() => store.close())
  }
  const verify = (number: number, value: Uint8Array | undefined): void => {
    if (!value || !valueFor(number).equals(value)) throw new Error(`Row ${number} has a wrong value, or none`)
  }
  const singleReads = (store: Store, next: () => number): Promise<number> =>
    sustained(async () => {
      const number = next()
      verify(number, await store.get(number))
      return 1
    })
  const batchedReads = (store: Store, next: () => number): Promise<number> =>
    sustained(async () => {
      const numbers = new Set(Array.from({ length: BATCH_CELLS }, next))
      let found = 0
      await store.getMany([...numbers], (number, value) => {
        verify(number, value)
        found++
      })
      if (found !== numbers.size) throw new Error(`A look-up found ${found} of ${numbers.size} rows`)
      return found
    })

  const rates: Rates = {}
  rates['random writes'] = await withStore(async (store) => {
    const rate = await perSecond(cells, () => store.write(cells, (position) => scattered(position, cells), valueFor))
    await store.compact()
    return rate
  })
  rates.scan = await withStore(async (store) => {
    const check = new ScanCheck()
    const rate = await perSecond(cells, () => store.scan(check))
    check.verify(workload)
    return rate
  })
  rates['random reads'] = await withStore((store) => singleReads(store, drawing(cells)))
  if (kind === 'small') {
    rates['random reads in batches'] = await withStore((store) => batchedReads(store, drawing(cells)))
    return rates
  }
  rates['sequential reads'] = await withStore((store) => singleReads(store, counting(cells)))
  rates['reads from memory'] = await withStore(async (store) => {
    const hotRows = cells * HOT_SHARE
    for (let number = 0; number < hotRows; number++) verify(number, await store.get(number))
    return singleReads(store, drawing(hotRows))
  })
  const inOrder = (store: Store): Promise<void> => store.write(cells, (position) => position, valueFor)
  rates['sequential writes'] = await withStore((store) => perSecond(cells, () => inOrder(store)), 'sequential')
  return rates
}

function counting(count: number): () => number {
  let position = 0
  return () => position++ % count
}

/** Repeats `step`, which gives how many rows it read. */
async function sustained(step: () => Promise<number>): Promise<number> {
  const start = performance.now()
  let rows = 0
  let seconds = 0
  while (seconds < READ_SECONDS) {
    rows += await step()
    seconds = (performance.now() - start) / 1000
  }
  return rows / seconds
}
