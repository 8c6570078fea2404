// What servers ask of each other.
import * as Schema from 'effect/Schema'
import { Bytes, Failure, Token } from '../base/codec.js'
import { Extent, TableId } from '../metadata/extent.js'
import { TabletRecord } from '../metadata/tablet-record.js'
import { defineCall, Nothing } from './rpc.js'
import { Guard, IteratorShape } from './shapes.js'

const Assignments = Schema.Array(Token)

/** The reply says only that the server has heard. The outcome shows in the tablets' rows. */
export const loadTablets = defineCall('loadTablets', Schema.Struct({ tablets: Schema.Array(TabletRecord) }), Nothing)

/** With `discard`, unflushed cells are dropped: the table is being deleted. */
export const unloadTablets = defineCall(
  'unloadTablets',
  Schema.Struct({ assignments: Assignments, discard: Schema.Boolean }),
  Nothing,
)

/** The assignments that are done so far, and why another one cannot be. */
export const Progress = Schema.Struct({ done: Assignments, failure: Schema.optional(Failure) })
export type Progress = typeof Progress.Type

/** A ticket is the sequence number of the transaction that asks. Asking again with it starts nothing new. */
export const flushTablets = defineCall(
  'flushTablets',
  Schema.Struct({ assignments: Assignments, ticket: Schema.Int }),
  Progress,
)

export const CompactionRequest = Schema.Struct({
  ticket: Schema.Int,
  iterators: Schema.Array(IteratorShape),
  guard: Guard,
  /** The id of the user whose authorizations confine the combiners. */
  requester: Schema.optional(Schema.Int),
})
export type CompactionRequest = typeof CompactionRequest.Type

export const compactTablets = defineCall(
  'compactTablets',
  Schema.Struct({ assignments: Assignments, ...CompactionRequest.fields }),
  Progress,
)

export const cancelCompactions = defineCall(
  'cancelCompactions',
  Schema.Struct({ tableId: TableId, ticket: Schema.Int }),
  Nothing,
)

export const refreshCatalog = defineCall('refreshCatalog', Nothing, Nothing)

/** Every file that the server refers to, reads or is writing. */
export const filesInUse = defineCall('filesInUse', Nothing, Schema.Array(Schema.String))

/** Marks the server as stopping, so that it gets no more tablets. With `now`, it also gives up its tablets and ends. */
/** What this server's tablets of each table hold, in files and in memory. */
export const tableSpace = defineCall(
  'tableSpace',
  Schema.Struct({ tableIds: Schema.Array(TableId) }),
  Schema.Array(Schema.Struct({ tableId: TableId, bytes: Schema.Number })),
)

export const stopServer = defineCall('stopServer', Schema.Struct({ now: Schema.Boolean }), Nothing)

/** From a tablet server to the master. */
export const requestSplits = defineCall(
  'requestSplits',
  Schema.Array(Schema.Struct({ extent: Extent, row: Bytes })),
  Nothing,
)
