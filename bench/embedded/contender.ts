// What every embedded store is asked to do. Each runs in a process of its own, and prints its rates as JSON.
import type { Shape } from '../data.js'

export interface Workload extends Shape {
  readonly directory: string
  readonly order: 'random' | 'sequential'
  /** How many rows to look up. */
  readonly reads: number
}

/** Cells or look-ups a second, by the name of the measure. */
export type Rates = Record<string, number>

/** Every contender syncs its log once for this many cells. */
export const BATCH_CELLS = 1000
/** RocksDB's default memtable. The data is several times this. */
export const MEMORY_BYTES: number = 64 * 1024 * 1024
