import * as Schema from 'effect/Schema'
import { Failure, recordCodec } from '../base/codec.js'
import { assert, MoraineError } from '../base/errors.js'
import type { Condition, Coordinator } from '../platform/ports.js'
import { applyEvent, type Submitted, type Transaction, TransactionEvent } from './transaction.js'

const EVENTS_PREFIX = 'fate/open/'
const OUTCOMES_PREFIX = 'fate/done/'
/** Every submission rewrites it, so a master that has seen its revision has seen every transaction. */
const HEAD_KEY = 'fate/head'

const Head = Schema.Struct({
  sequence: Schema.Int,
  /** Transactions of this epoch or an earlier one may have run and been forgotten, so they are refused. */
  epochHorizon: Schema.optional(Schema.Int),
  /** The same for the `startedAt` of a submission without an epoch. */
  horizon: Schema.Int,
})
export type Head = typeof Head.Type & { readonly revision: number }

const Outcome = Schema.Struct({
  userId: Schema.Int,
  epoch: Schema.optional(Schema.Int),
  startedAt: Schema.optional(Schema.Int),
  error: Schema.optional(Failure),
})
export type Outcome = typeof Outcome.Type
type StoredOutcome = Outcome & { readonly key: string }

const headCodec = recordCodec('The FATE head record', 2, Head)
const eventCodec = recordCodec('A FATE event', 2, TransactionEvent)
const outcomeCodec = recordCodec('A FATE outcome', 2, Outcome)

function eventKey(id: string, number: number): string {
  return `${EVENTS_PREFIX}${id}/${String(number).padStart(3, '0')}`
}

export function headEntry(head: typeof Head.Type): { key: string; value: Buffer } {
  return { key: HEAD_KEY, value: headCodec.encode(head) }
}

export async function readHead(coordinator: Coordinator): Promise<Head> {
  const entry = await coordinator.get(HEAD_KEY)
  return entry
    ? { ...headCodec.decode(entry.value), revision: entry.revision }
    : { sequence: 0, horizon: 0, revision: 0 }
}

/** In the order of submission. */
export async function readOpenTransactions(coordinator: Coordinator): Promise<Transaction[]> {
  const open = new Map<string, Transaction>()
  for (const { key, value, revision } of await coordinator.list(EVENTS_PREFIX)) {
    const id = key.slice(EVENTS_PREFIX.length, key.lastIndexOf('/'))
    open.set(id, applyEvent(open.get(id), eventCodec.decode(value), revision))
  }
  return [...open.values()].sort((a, b) => a.sequence - b.sequence)
}

/** Holds exactly as long as the transaction stays at its current step. */
export function stepGuard({ id, events, revision }: Transaction): Condition[] {
  return [
    { key: eventKey(id, events - 1), revision },
    { key: eventKey(id, events), revision: 0 },
  ]
}

/** The master's writes to the transactions in the coordinator. Each is one attempt, and safe to repeat. */
export class FateStore {
  readonly #coordinator: Coordinator
  readonly #masterLock: Condition

  constructor(coordinator: Coordinator, masterLock: Condition) {
    this.#coordinator = coordinator
    this.#masterLock = masterLock
  }

  async outcome(id: string): Promise<Outcome | undefined> {
    const entry = await this.#coordinator.get(OUTCOMES_PREFIX + id)
    return entry && outcomeCodec.decode(entry.value)
  }

  async submit(head: Head, event: Submitted): Promise<{ head: Head; transaction: Transaction }> {
    const next = { ...head, sequence: event.sequence }
    const revision = await this.#commitAtHead(head, next, event.id, {
      key: eventKey(event.id, 0),
      value: eventCodec.encode(event),
    })
    return { head: { ...next, revision }, transaction: applyEvent(undefined, event, revision) }
  }

  /** A refusal is recorded too, or a late copy of the request could succeed after its sender was told that it failed. */
  async refuse(head: Head, id: string, outcome: Outcome): Promise<Head> {
    // It takes a number, so that later epochs are greater than its own.
    const next = { ...head, sequence: head.sequence + 1 }
    return {
      ...next,
      revision: await this.#commitAtHead(head, next, id, {
        key: OUTCOMES_PREFIX + id,
        value: outcomeCodec.encode(outcome),
      }),
    }
  }

  async append(transaction: Transaction, event: TransactionEvent): Promise<Transaction> {
    const key = eventKey(transaction.id, transaction.events)
    const conditions = [this.#masterLock, ...stepGuard(transaction)]
    const revision = await this.#coordinator.commit({ conditions, puts: [{ key, value: eventCodec.encode(event) }] })
    if (revision !== undefined) return applyEvent(transaction, event, revision)
    const stored = await this.#coordinator.get(key)
    if (!stored) throw deposed()
    return applyEvent(transaction, eventCodec.decode(stored.value), stored.revision)
  }

  /** Replaces the transaction's events by its outcome, which frees its locks. */
  async finish(transaction: Transaction): Promise<void> {
    const { id, events, userId, epoch, startedAt, error } = transaction
    const revision = await this.#coordinator.commit({
      conditions: [this.#masterLock, ...stepGuard(transaction)],
      puts: [{ key: OUTCOMES_PREFIX + id, value: outcomeCodec.encode({ userId, epoch, startedAt, error }) }],
      deletes: Array.from({ length: events }, (_, number) => eventKey(id, number)),
    })
    if (revision === undefined && (await this.#coordinator.get(eventKey(id, 0)))) throw deposed()
  }

  /** Oldest first. */
  async outcomes(): Promise<StoredOutcome[]> {
    const entries = await this.#coordinator.list(OUTCOMES_PREFIX)
    return entries
      .toSorted((a, b) => a.revision - b.revision)
      .map(({ key, value }) => ({ key, ...outcomeCodec.decode(value) }))
  }

  /** Raises the horizons in the commit that removes the outcomes, so no transaction can run a second time. */
  async forget(head: Head, old: readonly StoredOutcome[]): Promise<Head> {
    const next = {
      ...head,
      epochHorizon: Math.max(head.epochHorizon ?? 0, ...old.map(({ epoch = 0 }) => epoch)),
      horizon: Math.max(head.horizon, ...old.map(({ startedAt = 0 }) => startedAt)),
    }
    assert(next.epochHorizon <= next.sequence, 'The horizon would refuse the next epoch')
    const revision = await this.#coordinator.commit({
      conditions: [this.#masterLock, { key: HEAD_KEY, revision: head.revision }],
      puts: [headEntry(next)],
      deletes: old.map((outcome) => outcome.key),
    })
    if (revision === undefined) throw deposed()
    return { ...next, revision }
  }

  async #commitAtHead(
    head: Head,
    next: typeof Head.Type,
    id: string,
    put: { key: string; value: Buffer },
  ): Promise<number> {
    const unused = [eventKey(id, 0), OUTCOMES_PREFIX + id].map((key) => ({ key, revision: 0 }))
    const revision = await this.#coordinator.commit({
      conditions: [this.#masterLock, { key: HEAD_KEY, revision: head.revision }, ...unused],
      puts: [headEntry(next), put],
    })
    if (revision === undefined) throw deposed()
    return revision
  }
}

function deposed(): MoraineError {
  return new MoraineError('FENCED', 'The transactions changed under this master')
}
