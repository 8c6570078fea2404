import type { Properties } from '../base/codec.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import type { RowSpan } from '../data/row-span.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import type { CallOptions } from './connection.js'
import type { OperationOptions } from './run-operation.js'

/** Where a tablet takes timestamps from: its clock, or a counter. */
export type TimeType = 'millis' | 'logical'

export interface CreateTableOptions extends CallOptions {
  /** Default `millis`. With `logical`, each tablet counts its mutations. */
  readonly timeType?: TimeType | undefined
  readonly splits?: readonly BytesLike[] | undefined
  readonly properties?: Properties | undefined
  /** Attached at scan, minor and major scope. A combiner needs a priority below 20, where versioning sits. */
  readonly iterators?: readonly IteratorSetting[] | undefined
  /** False keeps every version of a cell. Default true: only the newest. */
  readonly defaultIterators?: boolean | undefined
  /** A table whose split points are added to `splits`. */
  readonly copySplitsFrom?: string | undefined
  /** A table whose properties in effect are copied. Its iterators then take the place of the default ones. */
  readonly copySettingsFrom?: string | undefined
}

export interface CloneOptions extends CallOptions {
  /** Default true. False leaves out the cells that are still in memory. */
  readonly flush?: boolean | undefined
  /** Set on the clone, over the copied ones. */
  readonly properties?: Properties | undefined
  /** The names of properties not to copy. */
  readonly exclude?: readonly string[] | undefined
}

export interface MergeBySizeOptions extends RowSpanOptions, CallOptions {
  /** Goes on merging until the size is passed, so that no small tablet is left beside a large one. */
  readonly force?: boolean | undefined
}

/** The rows after `after`, up to and including `through`. A missing end is open. */
export interface RowSpanOptions {
  readonly after?: BytesLike | undefined
  readonly through?: BytesLike | undefined
}

export interface CompactOptions extends RowSpanOptions, OperationOptions {
  /** Default true: flush first. */
  readonly flush?: boolean | undefined
  /** Run for this compaction only. */
  readonly iterators?: readonly IteratorSetting[] | undefined
}

export function toRowSpan({ after, through }: RowSpanOptions): RowSpan {
  return {
    after: after === undefined ? undefined : toBytes(after),
    through: through === undefined ? undefined : toBytes(through),
  }
}
