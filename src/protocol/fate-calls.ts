// The master's calls for operators who look after its transactions.
import * as Schema from 'effect/Schema'
import { defineCall, Nothing } from './rpc.js'

export const TransactionInfo = Schema.Struct({
  id: Schema.String,
  operation: Schema.String,
  user: Schema.String,
  state: Schema.Literals(['waiting', 'running', 'undoing']),
  step: Schema.String,
  ageMs: Schema.Int,
  /** Held, or wanted while the state is `waiting`. */
  locks: Schema.Array(Schema.Struct({ name: Schema.String, exclusive: Schema.Boolean })),
  /** The transactions whose locks it waits for. */
  blockedBy: Schema.Array(Schema.String),
  /** Why the step's last attempt did not finish. */
  obstacle: Schema.optional(Schema.String),
})
export type TransactionInfo = typeof TransactionInfo.Type

export const listTransactions = defineCall('listTransactions', Nothing, Schema.Array(TransactionInfo))

/** Fails with BUSY until the transaction has ended. */
export const endTransaction = defineCall(
  'endTransaction',
  Schema.Struct({ id: Schema.String, how: Schema.Literals(['fail', 'delete']) }),
  Nothing,
)
