import * as Schema from 'effect/Schema'
import { Bytes, Failure } from '../base/codec.js'
import { RangeEventKind } from '../metadata/change-history.js'
import { Extent, TableId } from '../metadata/extent.js'
import { ScanShape } from './data-calls.js'
import { defineCall } from './rpc.js'

/** The rows from `start` up to `end` have been read up to `position`, which is sealed. */
export const SealedMark = Schema.Struct({ start: Bytes, end: Schema.optional(Bytes), position: Bytes })
export type SealedMark = typeof SealedMark.Type

const TabletStep = Schema.Struct({
  /** They take the place of those that were sent. */
  marks: Schema.Array(SealedMark),
  /** The place in `marks` of the one that the changes belong to. Unless there is an `event`, it has two parts of the reply. */
  moved: Schema.optional(Schema.Int),
  event: Schema.optional(RangeEventKind),
  caughtUp: Schema.Boolean,
})
export type TabletStep = typeof TabletStep.Type

/**
 * The next changes of some tablets of one table. The reply has an entry for each, which is null if there was no room or time
 * for it. A tablet's parts are its cells, and the sealed position of each mutation.
 *
 * With `start` or `now` the positions that are sent mean nothing, and the reply gives only marks. With `follow` it waits up to a
 * second for a change.
 */
export const readChanges = defineCall(
  'readChanges',
  Schema.Struct({
    tablets: Schema.Array(Schema.Struct({ extent: Extent, marks: Schema.Array(SealedMark) })),
    mode: Schema.Literals(['start', 'now', 'read', 'follow']),
    columns: ScanShape.fields.columns,
    authorizations: ScanShape.fields.authorizations,
  }),
  Schema.Array(Schema.NullOr(Schema.Union([TabletStep, Schema.Struct({ error: Failure })]))),
  { persistent: true },
)

/** Where a snapshot stands in the feed of its table. */
export const snapshotMarks = defineCall(
  'snapshotMarks',
  Schema.Struct({ name: Schema.String }),
  Schema.Struct({ tableId: TableId, marks: Schema.Array(SealedMark) }),
)
