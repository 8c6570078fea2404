// A FATE transaction is an append-only list of events. `applyEvent` serves live operation and replay alike.
import * as Schema from 'effect/Schema'
import { Failure, Properties, Token } from '../base/codec.js'
import { assert } from '../base/errors.js'

export const Lock = Schema.Struct({ name: Schema.String, exclusive: Schema.Boolean })
export type Lock = typeof Lock.Type

const Submitted = Schema.Struct({
  type: Schema.Literal('submitted'),
  id: Token,
  /** The order of submission, which is also the order in which locks are granted. */
  sequence: Schema.Int,
  operation: Schema.String,
  arguments: Schema.Unknown,
  user: Schema.String,
  userId: Schema.Int,
  /** As in the `Submission`. */
  epoch: Schema.optional(Schema.Int),
  startedAt: Schema.optional(Schema.Int),
  /** By the master's wall clock. It is only shown. */
  submittedAt: Schema.Int,
  locks: Schema.Array(Lock),
  notes: Properties,
})
export type Submitted = typeof Submitted.Type

export const TransactionEvent = Schema.Union([
  Submitted,
  /** The step is done, and the next one may start. */
  Schema.Struct({ type: Schema.Literal('advanced'), notes: Properties }),
  /** The current step, and then each one before it, is to be undone. */
  Schema.Struct({ type: Schema.Literal('failed'), error: Failure }),
  /** No step is to be run or undone. What remains is one clean-up, which counts as the undo of step 0. */
  Schema.Struct({ type: Schema.Literal('abandoned'), error: Failure }),
  Schema.Struct({ type: Schema.Literal('undone') }),
])
export type TransactionEvent = typeof TransactionEvent.Type

export interface Transaction extends Omit<Submitted, 'type'> {
  /** The step to run, or after a failure the step to undo. */
  readonly step: number
  readonly error: Failure | undefined
  readonly abandoned: boolean
  readonly events: number
  /** The coordinator's revision of the last event. */
  readonly revision: number
}

export function applyEvent(before: Transaction | undefined, event: TransactionEvent, revision: number): Transaction {
  if (event.type === 'submitted') {
    const { type: _, ...submitted } = event
    return { ...submitted, step: 0, error: undefined, abandoned: false, events: 1, revision }
  }
  assert(before, 'A transaction must start with its submission')
  const next = { ...before, events: before.events + 1, revision }
  if (event.type === 'advanced') return { ...next, step: before.step + 1, notes: { ...before.notes, ...event.notes } }
  if (event.type === 'abandoned') return { ...next, step: 0, error: event.error, abandoned: true }
  return event.type === 'failed' ? { ...next, error: event.error } : { ...next, step: before.step - 1 }
}

export function conflict(a: Transaction, b: Transaction): boolean {
  return a.locks.some((mine) =>
    b.locks.some((theirs) => mine.name === theirs.name && (mine.exclusive || theirs.exclusive)),
  )
}
