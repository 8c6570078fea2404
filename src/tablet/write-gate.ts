import { type Deferred, deferred } from '../base/async.js'
import { MoraineError } from '../base/errors.js'
import type { Clock } from '../platform/ports.js'
import { within } from '../platform/time.js'
import { SERVER_WAIT_MS } from '../protocol/rpc.js'

const WAITING_MAX = 1024

export interface Claim {
  readonly writer: string
  /** The rows of a conditional write. A plain write has none, and excludes all conditional ones. */
  readonly rows: ReadonlySet<string> | undefined
}

function conflicts(a: Claim, b: Claim): boolean {
  if (a.writer === b.writer) return true
  if (!a.rows || !b.rows) return a.rows !== b.rows
  const [fewer, more] = a.rows.size < b.rows.size ? [a.rows, b.rows] : [b.rows, a.rows]
  for (const row of fewer) if (more.has(row)) return true
  return false
}

/**
 * Lets writes share the log's group commit, except where one must see another's result: a resend waits for its first
 * attempt, and nothing lands in a row between the check of a condition and its write. First come, first served.
 */
export class WriteGate {
  readonly #clock: Clock
  readonly #inside = new Set<Claim>()
  readonly #waiting = new Map<Claim, Deferred<void>>()
  #emptied: Deferred<void> | undefined

  constructor(clock: Clock) {
    this.#clock = clock
  }

  async pass<T>(claim: Claim, write: () => Promise<T>): Promise<T> {
    try {
      if (this.#isFree(claim)) this.#inside.add(claim)
      else await this.#wait(claim)
      return await write()
    } finally {
      this.#inside.delete(claim)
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

  #isFree(claim: Claim): boolean {
    for (const other of this.#inside) if (conflicts(claim, other)) return false
    for (const other of this.#waiting.keys()) {
      if (other === claim) break
      if (conflicts(claim, other)) return false
    }
    return true
  }

  #wait(claim: Claim): Promise<void> {
    const refuse = (): never => {
      throw new MoraineError('BUSY', 'The tablet is busy with earlier writes')
    }
    if (this.#waiting.size >= WAITING_MAX) refuse()
    const turn = deferred()
    this.#waiting.set(claim, turn)
    return within(this.#clock, SERVER_WAIT_MS, turn.promise, refuse)
  }

  #admit(): void {
    for (const [claim, turn] of this.#waiting) {
      if (!this.#isFree(claim)) continue
      this.#waiting.delete(claim)
      this.#inside.add(claim)
      turn.resolve()
    }
    if (this.#inside.size > 0) return
    this.#emptied?.resolve()
    this.#emptied = undefined
  }
}
