import { type Deferred, deferred } from '../base/async.js'
import { bound } from '../platform/bound.js'
import type { Clock, Telemetry } from '../platform/ports.js'
import { within } from '../platform/time.js'
import { WriteRefusal } from '../protocol/data-calls.js'
import { SERVER_WAIT_MS } from '../protocol/rpc.js'

const WAITING_MAX = bound('writes waiting for a row', 1024, 1)

export interface Claim {
  readonly writer: string
  /** Whether the write reads its rows first, as a condition or an increment does. */
  readonly reads: boolean
  /** It is called only beside a write that reads, since a large write has many rows. */
  rows(): ReadonlySet<string>
}

function conflicts(a: Claim, b: Claim): boolean {
  if (a.writer === b.writer) return true
  if (!a.reads && !b.reads) return false
  const [fewer, more] = a.rows().size < b.rows().size ? [a.rows(), b.rows()] : [b.rows(), a.rows()]
  for (const row of fewer) if (more.has(row)) return true
  return false
}

/**
 * Lets writes share the log's group commit, except where one must see another's result: a resend waits for its first
 * attempt, and nothing lands in a row between the check of a condition and its write. Other rows are not held. Among
 * writes that conflict, the first to come goes first.
 */
export class WriteGate {
  readonly #ports: { readonly clock: Clock; readonly telemetry: Telemetry }
  /** By writer. */
  readonly #inside = new Map<string, Claim>()
  /** Those of them that read. */
  readonly #reading = new Set<Claim>()
  readonly #waiting = new Map<Claim, Deferred<void>>()
  #emptied: Deferred<void> | undefined

  constructor(ports: { readonly clock: Clock; readonly telemetry: Telemetry }) {
    this.#ports = ports
  }

  async pass<T>(claim: Claim, write: () => Promise<T>): Promise<T> {
    try {
      if (this.#isFree(claim)) this.#enter(claim)
      else await this.#wait(claim)
      return await write()
    } finally {
      if (this.#inside.get(claim.writer) === claim) this.#inside.delete(claim.writer)
      this.#reading.delete(claim)
      this.#waiting.delete(claim)
      this.#admit()
    }
  }

  /** Resolves when no write is under way or waiting. */
  async empty(): Promise<void> {
    if (this.#inside.size === 0) return
    this.#emptied ??= deferred()
    await this.#emptied.promise
  }

  #enter(claim: Claim): void {
    this.#inside.set(claim.writer, claim)
    if (claim.reads) this.#reading.add(claim)
  }

  #isFree(claim: Claim): boolean {
    if (this.#inside.has(claim.writer)) return false
    for (const other of claim.reads ? this.#inside.values() : this.#reading) if (conflicts(claim, other)) return false
    for (const other of this.#waiting.keys()) {
      if (other === claim) break
      if (conflicts(claim, other)) return false
    }
    return true
  }

  #wait(claim: Claim): Promise<void> {
    const refuse = (): never => {
      throw new WriteRefusal('held row', 'The tablet is busy with earlier writes to the same rows')
    }
    if (this.#waiting.size >= WAITING_MAX(this.#ports)) refuse()
    const turn = deferred()
    this.#waiting.set(claim, turn)
    return within(this.#ports.clock, SERVER_WAIT_MS, turn.promise, refuse)
  }

  #admit(): void {
    for (const [claim, turn] of this.#waiting) {
      if (!this.#isFree(claim)) continue
      this.#waiting.delete(claim)
      this.#enter(claim)
      turn.resolve()
    }
    if (this.#inside.size > 0) return
    this.#emptied?.resolve()
    this.#emptied = undefined
  }
}
