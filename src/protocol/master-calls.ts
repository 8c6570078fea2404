// The public calls of the master.
import * as Schema from 'effect/Schema'
import { Failure, Token } from '../base/codec.js'
import { defineCall, Nothing } from './rpc.js'

export const OperationStatus = Schema.Union([
  Schema.Struct({ state: Schema.Literal('running'), step: Schema.String }),
  Schema.Struct({ state: Schema.Literal('succeeded') }),
  Schema.Struct({ state: Schema.Literal('failed'), error: Failure }),
])
export type OperationStatus = typeof OperationStatus.Type

export const Submission = Schema.Struct({
  /** The client picks it, so submitting again is safe. */
  id: Token,
  /** From `operationEpoch`. It stays the same in every copy, so the master can refuse one that it may have forgotten. */
  epoch: Schema.optional(Schema.Int),
  /** Clients of release 0.1.0 send their wall clock in place of an epoch. */
  startedAt: Schema.optional(Schema.Int),
  operation: Schema.String,
  arguments: Schema.Unknown,
})
export type Submission = typeof Submission.Type

/** A number that is greater than the epoch of every operation so far. */
export const operationEpoch = defineCall('operationEpoch', Nothing, Schema.Int)

/** Replies once the transaction is recorded. */
export const submitOperation = defineCall('submitOperation', Submission, OperationStatus)

/** Replies when the transaction ends, or after a short wait. */
export const awaitOperation = defineCall('awaitOperation', Schema.Struct({ id: Token }), OperationStatus)

/** Begins a graceful stop of these incarnations. */
export const stopServers = defineCall('stopServers', Schema.Struct({ servers: Schema.Array(Token) }), Nothing)

/** Ends the masters and collectors, standbys too. It is refused while a tablet server runs. */
export const stopMasters = defineCall('stopMasters', Nothing, Nothing)
