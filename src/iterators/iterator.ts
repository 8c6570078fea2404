import type { CellBatch } from '../data/cell-batch.js'
import type { Range } from '../data/range.js'

/** The families that a seek wants (`include`) or does not want. */
export interface FamilySelection {
  readonly families: readonly Buffer[]
  readonly include: boolean
}

export const ALL_FAMILIES: FamilySelection = { families: [], include: false }

/** Whoever cuts or assembles batches ends one at either size, which keeps each step of a scan short. */
export const BATCH_CELLS_MAX = 2048
export const BATCH_BYTES_MAX: number = 256 * 1024

/**
 * A sorted stream of cells, pulled a batch at a time. Equal keys are all kept, the later write first, and a batch may
 * end anywhere. Calls do not overlap: await one `nextBatch` before the next call of either method.
 */
export interface CellIterator {
  /**
   * Starts over at `range`, forwards or backwards. It does no I/O. Memtables and files honour the range exactly, but
   * take `families` as a hint for skipping locality groups; the stack's family layer makes it exact.
   */
  seek(range: Range, families: FamilySelection): void
  /** The next cells, never an empty batch, or undefined at the end of the range. A batch stays valid for good. */
  nextBatch(): Promise<CellBatch | undefined>
}

/** Makes independent iterators over one unchanging set of cells. */
export type CellSource = () => CellIterator

export type IteratorScope = 'scan' | 'minc' | 'majc'

export interface IteratorSetting {
  readonly name: string
  /** Lower priorities sit closer to the data. */
  readonly priority: number
  /** An Accumulo class name, or a short name such as `sum`. */
  readonly className: string
  readonly options: Readonly<Record<string, string>>
}

/** A whole family, or one qualifier of it. */
export interface ColumnSelector {
  readonly family: Buffer
  readonly qualifier?: Buffer | undefined
}

export interface IteratorEnvironment {
  readonly scope: IteratorScope
  /** A major compaction of all the tablet's files. */
  readonly fullCompaction: boolean
  /** Wall-clock milliseconds when the stack was built. */
  readonly now: number
  /**
   * Await this once per batch of work. It lets other tasks run when this one has had its share of the event loop,
   * and throws once the scan or compaction is cancelled.
   */
  pace(): Promise<void> | undefined
}
