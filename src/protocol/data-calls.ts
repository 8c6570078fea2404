// Reads and writes: the public calls of a tablet server.
import * as Schema from 'effect/Schema'
import { Bytes, Failure, Token } from '../base/codec.js'
import { Extent } from '../metadata/extent.js'
import { Rejection, RoundId } from '../metadata/writer-memory.js'
import { defineCall, Nothing } from './rpc.js'
import { ColumnShape, Guard, IteratorShape, RangeShape, Timestamp } from './shapes.js'

/** Keys and values together, counting the row once for each cell. */
export const MUTATION_BYTES_MAX: number = 65 * 1024 * 1024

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
    tablets: Schema.Array(
      Schema.Struct({ extent: Extent, conditions: Schema.optional(Schema.Array(Schema.Array(CellCondition))) }),
    ),
    authorizations: Schema.optional(Schema.Array(Bytes)),
    guard: Schema.optional(Guard),
  }),
  Schema.Array(
    Schema.Union([Schema.Struct({ rejections: Schema.Array(Rejection) }), Schema.Struct({ error: Failure })]),
  ),
)

export const ScanShape = Schema.Struct({
  columns: Schema.Array(ColumnShape),
  /** Default: all that the user has. */
  authorizations: Schema.optional(Schema.Array(Bytes)),
  iterators: Schema.Array(IteratorShape),
  /** A page ends once it has this many cells, or at `table.scan.max.memory`. */
  pageCells: Schema.optional(Schema.Int),
})
export type ScanShape = typeof ScanShape.Type

/** Its parts are cell batches, and there may be none yet. Without `session`, the tablet has nothing more. */
const Page = Schema.Struct({ session: Schema.optional(Token) })

/** The whole session reads one snapshot of the tablet. The ranges are sorted and do not overlap. */
export const startScan = defineCall(
  'startScan',
  Schema.Struct({ extent: Extent, ranges: Schema.Array(RangeShape), ...ScanShape.fields }),
  Page,
)

/** `page` counts the replies that the client has had, so that a lost or repeated one cannot pass unnoticed. */
export const continueScan = defineCall('continueScan', Schema.Struct({ session: Token, page: Schema.Int }), Page)

export const closeScan = defineCall('closeScan', Schema.Struct({ session: Token }), Nothing)
