import type { Properties } from '../base/codec.js'
import * as is from '../base/value-checks.js'
import { type BytesLike, copyBytes } from '../data/bytes.js'
import type { RowSpan } from '../data/row-span.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import type { CallOptions } from './connection.js'
import { CALL, iteratorOfAllScopes, iterators, OPERATION } from './option-checks.js'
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
  /** Cells expire this long after their timestamp. Scans then hide them, and compactions erase them. */
  readonly ttlMs?: number | undefined
  /** True leaves a table of this name as it is, whatever its options, instead of failing with TABLE_EXISTS. */
  readonly ifNotExists?: boolean | undefined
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

export interface DeleteTableOptions extends OperationOptions {
  /** True deletes it for good, whatever `table.delete.retention` says. */
  readonly purge?: boolean | undefined
}

export interface PurgeOptions extends CallOptions {
  /** From `listDeleted`. It picks one of several deleted tables with the same name. */
  readonly id?: string | undefined
}

export interface UndeleteOptions extends PurgeOptions {
  /** For a table whose name has been taken since. */
  readonly newName?: string | undefined
}

export interface DiskUsageOptions extends CallOptions {
  /** True also counts the tables' snapshots, and the deleted tables of these names. */
  readonly history?: boolean | undefined
}

export const splits: is.Check = is.listOf(is.bytes)
export const ttlMs: is.Check = is.numberSuch(
  'a whole number of milliseconds above zero',
  (ms) => Number.isSafeInteger(ms) && ms > 0,
)

/** What `operations.create` takes. */
export const CREATION: is.Fields<
  Omit<CreateTableOptions, 'signal' | 'ifNotExists' | 'copySplitsFrom' | 'copySettingsFrom'>
> = {
  timeType: is.oneOf(['millis', 'logical'] satisfies TimeType[]),
  splits,
  properties: is.properties,
  iterators: is.listOf(iteratorOfAllScopes),
  defaultIterators: is.flag,
  ttlMs,
}
export const CREATION_RULES: is.ShapeRules = { hints: { settings: 'Did you mean "properties"?' } }
export const CLONING: is.Fields<Omit<CloneOptions, 'signal'>> = {
  flush: is.flag,
  properties: is.properties,
  exclude: is.listOf(is.text),
}

const SPAN: is.Fields<RowSpanOptions> = { after: is.bytes, through: is.bytes }
const AS_SPAN = 'The rows are those after "after", up to and including "through".'
const SPAN_RULES: is.ShapeRules = {
  hints: Object.fromEntries(['start', 'end', 'from', 'to', 'range', 'prefix', 'row'].map((name) => [name, AS_SPAN])),
}

export const rowSpan: is.Check = is.shape<RowSpanOptions & OperationOptions>({ ...SPAN, ...OPERATION }, SPAN_RULES)
/** A tablet or a merged run, as Moraine describes it, may stand for its rows. */
export const flushOptions: is.Check = is.options<RowSpanOptions & OperationOptions>(
  { ...SPAN, ...OPERATION },
  { ...SPAN_RULES, tolerates: (name) => ['server', 'tableId', 'tablets'].includes(name) },
)
export const compactOptions: is.Check = is.options<CompactOptions>(
  { ...SPAN, ...OPERATION, flush: is.flag, iterators },
  SPAN_RULES,
)
export const mergeBySizeOptions: is.Check = is.options<MergeBySizeOptions>(
  { ...SPAN, ...CALL, force: is.flag },
  SPAN_RULES,
)

export function toRowSpan({ after, through }: RowSpanOptions): RowSpan {
  return {
    after: after === undefined ? undefined : copyBytes(after),
    through: through === undefined ? undefined : copyBytes(through),
  }
}
