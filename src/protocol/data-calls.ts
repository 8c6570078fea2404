// Reads and writes: the public calls of a tablet server.

import * as Schema from 'effect/Schema'
import { Bytes, Failure, Token } from '../base/codec.js'
import { invalidArgument, MoraineError } from '../base/errors.js'
import { EMPTY } from '../data/bytes.js'
import { Range } from '../data/range.js'
import { Extent } from '../metadata/extent.js'
import { RoundId, RoundResult } from '../metadata/saved-writers.js'
import { PackedRanges } from './packed-ranges.js'
import { defineCall, Nothing } from './rpc.js'
import { ColumnShape, Guard, IteratorShape, Timestamp } from './shapes.js'

/** Keys and values together, counting the row once for each cell. */
export const MUTATION_BYTES_MAX: number = 65 * 1024 * 1024

export const ROW_BUFFER_BYTES_DEFAULT: number = 32 * 1024 * 1024

/** Sent with a table id that comes from the client's cache. The server refuses unless the table still has this name. */
const TableName = Schema.optional(Schema.String)

/** Holds when the first value of the column equals `value`, or, without one, when the column has none. */
export const CellCondition = Schema.Struct({
  family: Bytes,
  qualifier: Bytes,
  visibility: Schema.optional(Bytes),
  timestamp: Schema.optional(Timestamp),
  value: Schema.optional(Bytes),
  iterators: Schema.optional(Schema.Array(IteratorShape)),
})
export type CellCondition = typeof CellCondition.Type

export const ServerTime = Schema.Struct({
  /** For new rounds, on any server. */
  epoch: Schema.Int,
  /** How long a writer may begin rounds with it. */
  goodForMs: Schema.Int,
  /** The server's monotonic clock, by which deadlines are given. */
  runningMs: Schema.Int,
})
export type ServerTime = typeof ServerTime.Type

export const serverTime = defineCall('serverTime', Nothing, ServerTime)

/**
 * Makes each mutation of a round, which is then one cell, a request to read its row and change it. `add` adds the cell's
 * value to the number in its column, as long as a JavaScript number holds the sum, and `add64` does so within 64 bits.
 */
const RowAction = Schema.Literals(['add', 'add64', 'deleteRow'])
export type RowAction = typeof RowAction.Type

/** The code of the one violation with which a tablet rejects an action. */
export const enum ActionRefusal {
  Impossible = 0,
  RowTooWide = 1,
  /** Other rows have used up the room of this round. */
  SendAgain = 2,
}

/** The round's epoch is too old, its deadline has passed, or another write holds one of its rows. */
const WriteRefusalReason = Schema.Literals(['epoch', 'deadline', 'held row'])

/** A tablet has not applied its part of a round, for a reason that the writer can do something about. */
export class WriteRefusal extends MoraineError {
  readonly reason: typeof WriteRefusalReason.Type

  constructor(reason: typeof WriteRefusalReason.Type, message: string) {
    super('BUSY', message)
    this.reason = reason
  }
}

/** One entry for each tablet of the request. */
const WriteReply = Schema.Array(
  Schema.Union([RoundResult, Schema.Struct({ error: Failure, reason: Schema.optional(WriteRefusalReason) })]),
)

/**
 * Each tablet gets all the unsettled mutations of the round that fall in it, in two parts of the message: the cell
 * batch, and each mutation's place in the round as 32-bit numbers.
 */
export const write = defineCall(
  'write',
  Schema.Struct({
    round: RoundId,
    /** Counts the requests sent for the round. It tells a resend from a copy that the network made. */
    attempt: Schema.Int,
    /** A `runningMs` of the server. Unless a resend renews it, the request does not begin to take effect after that. */
    deadline: Schema.optional(Schema.Int),
    tableName: TableName,
    tablets: Schema.Array(
      Schema.Struct({ extent: Extent, conditions: Schema.optional(Schema.Array(Schema.Array(CellCondition))) }),
    ),
    action: Schema.optional(RowAction),
    authorizations: Schema.optional(Schema.Array(Bytes)),
    guard: Schema.optional(Guard),
  }),
  WriteReply,
)

/** With `reverse` the rows descend. With `count` the cells are tallies: see data/row-counts.ts. */
const ScanForm = Schema.optional(Schema.Literals(['reverse', 'count']))

/**
 * The first attempt at a plain round that lies in one tablet, which is what most small writes are. It means the same as
 * `write`, but its header repeats. Its parts are the cell batch and the `roundPart`.
 */
export const writeTablet = defineCall(
  'writeTablet',
  Schema.Struct({ tableName: TableName, tablets: Schema.Tuple([Schema.Struct({ extent: Extent })]) }),
  WriteReply,
  { repeats: true },
)

export function roundPart({ writer, sequence, epoch }: RoundId): Buffer {
  return Buffer.from(`${writer} ${sequence} ${epoch}`, 'latin1')
}

export function roundOfPart(part: Buffer | undefined): RoundId {
  const fields =
    part && part.length < 200 ? /^([\w-]{1,128}) (\d{1,15}) (\d{1,15})$/.exec(part.toString('latin1')) : null
  if (!fields) throw invalidArgument('The write does not name its round')
  return { writer: fields[1]!, sequence: Number(fields[2]), epoch: Number(fields[3]) }
}

export const ScanShape = Schema.Struct({
  columns: Schema.Array(ColumnShape),
  /** Default: all that the user has. */
  authorizations: Schema.optional(Schema.Array(Bytes)),
  iterators: Schema.Array(IteratorShape),
  /** A page ends once it has this many cells, or at `table.scan.max.memory`. */
  pageCells: Schema.optional(Schema.Int),
  /** For a scan that finds cells to delete: the table's filters and combiners let through what they fail on. */
  tolerant: Schema.optional(Schema.Boolean),
  /** The client hands on a larger row in parts, and cannot start that row again. */
  rowBufferBytes: Schema.optional(Schema.Int),
  form: ScanForm,
  /** The session ends after this many whole rows, as if the tablet had no more. */
  rowLimit: Schema.optional(Schema.Int),
  /** The same for cells, even inside a row. */
  cellLimit: Schema.optional(Schema.Int),
})
export type ScanShape = typeof ScanShape.Type

/** Its parts are cell batches, and there may be none yet. Without `session`, the tablet has nothing more. */
const Page = Schema.Struct({
  session: Schema.optional(Token),
  /** Each page repeats it, since a server of an earlier release would ignore it and answer all the same. */
  form: ScanForm,
})

/** The whole session reads one snapshot of the tablet. The ranges are sorted and do not overlap. */
export const startScan = defineCall(
  'startScan',
  Schema.Struct({
    extent: Extent,
    tableName: TableName,
    ranges: PackedRanges,
    /** The table is offline, and this server is to read its files. */
    offline: Schema.optional(Schema.Boolean),
    ...ScanShape.fields,
  }),
  Page,
  { persistent: true },
)

/** `page` counts the replies that the client has had, so that a lost or repeated one cannot pass unnoticed. */
export const continueScan = defineCall('continueScan', Schema.Struct({ session: Token, page: Schema.Int }), Page, {
  persistent: true,
})

export const closeScan = defineCall('closeScan', Schema.Struct({ session: Token }), Nothing)

const SmallRead = Schema.Struct({
  extent: Extent,
  tableName: Schema.String,
  columns: ScanShape.fields.columns,
  authorizations: ScanShape.fields.authorizations,
})
export type SmallRead = typeof SmallRead.Type

const SmallReply = Schema.Struct({ complete: Schema.Boolean })
const BEFORE_END = { endInclusive: false } as const

/**
 * A row in one exchange. The request's parts are the row, and then the family and perhaps the qualifier if one column is
 * wanted. Several are listed in `columns`. It gives no cells unless they are `complete`: the row then needs a scan.
 */
export const readRow = defineCall('readRow', SmallRead, SmallReply, { repeats: true })

/**
 * The first rows of a range within one tablet, in one exchange. The request's parts are the `pageParts`. The cells are
 * `complete` if they reach a limit or the end. Otherwise the rest needs a scan, and the last row may be cut short.
 */
export const readPage = defineCall('readPage', SmallRead, SmallReply, { repeats: true })

/** The most that a page may ask for, of cells or of rows. */
export const PAGE_LIMIT_MAX = 1024

export interface PageBounds {
  /** It starts and ends between rows. */
  readonly range: Range
  /** One of the two may be infinite. */
  readonly cellLimit: number
  readonly rowLimit: number
  readonly reverse: boolean
}

/** The limits and the direction, then the first row, and then the row before which the range ends, if it does. */
export function pageParts({ range, cellLimit, rowLimit, reverse }: PageBounds): Buffer[] {
  const head = Buffer.allocUnsafe(9)
  head.writeUInt32BE(cellLimit < 2 ** 31 ? cellLimit : 0, 0)
  head.writeUInt32BE(rowLimit < 2 ** 31 ? rowLimit : 0, 4)
  head[8] = Number(reverse)
  const first = range.start?.row ?? EMPTY
  return range.end ? [head, first, range.end.row] : [head, first]
}

export function pageOfParts([head, first, end]: readonly Buffer[]): PageBounds {
  if (head?.length !== 9 || !first) throw invalidArgument('The request for a page lacks its bounds')
  const cellLimit = head.readUInt32BE(0) || Number.POSITIVE_INFINITY
  const rowLimit = head.readUInt32BE(4) || Number.POSITIVE_INFINITY
  if (Math.min(cellLimit, rowLimit) > PAGE_LIMIT_MAX)
    throw invalidArgument(`A page needs a limit of at most ${PAGE_LIMIT_MAX} cells or rows`)
  return { range: Range.rows(first, end, BEFORE_END), cellLimit, rowLimit, reverse: head[8] === 1 }
}

/** The least range that holds the columns of the row. */
export function rangeOfRead(row: Buffer, columns: ScanShape['columns']): Range {
  const only = columns.length === 1 ? columns[0] : undefined
  return Range.exact(row, only?.family, only?.qualifier)
}
