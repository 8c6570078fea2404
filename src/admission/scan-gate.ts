import type { MoraineError } from '../base/errors.js'
import { Refusal } from '../base/refusal.js'
import { FairQueue, type Ticket } from '../platform/fair-queue.js'
import type { Cancel, Clock } from '../platform/ports.js'

/** Longer than a refusal keeps a reader away, so that a scan which is only being slowed keeps its place. */
const ABANDONED_AFTER_MS = 5000
const LOOK_AGAIN_MS = 100

/** The scans that a server has open, by the ids that their clients know. */
export interface OpenScans {
  find(session: string): { readonly user: string; readonly tableId: string; readonly lastUsedAt: number } | undefined
  /** Its reader has asked for more and was told to come back, so it is not idle. */
  keep(session: string): void
  /** Does nothing if its reader could not start again. */
  drop(session: string): void
}

/**
 * Holds one account to its number of open scans. A scan beyond that waits for another to end, or takes the place of one
 * that nobody is reading. So a program that holds several scans open cannot block itself: the one that lost its place
 * starts again at its next row.
 */
export class ScanGate {
  readonly #clock: Clock
  readonly #scans: OpenScans
  readonly #queue: FairQueue
  readonly #sessions = new Set<string>()
  /** Requests that have a place, and have yet to be answered. */
  #opening = 0
  #limit = 0
  #cancelWake: Cancel | undefined

  /** `account` reads like `User ann`. */
  constructor(clock: Clock, scans: OpenScans, account: () => string) {
    this.#clock = clock
    this.#scans = scans
    this.#queue = new FairQueue(clock, {
      waitMs: 200,
      laneMax: 1024,
      totalMax: 4096,
      refusal: (retryAfterMs) => new Refusal(`${account()} has quota.scans.max scans open`, retryAfterMs, true),
    })
  }

  /** Gives undefined if the request need not wait. Once it has its place, call `opened` when it is answered. */
  enter(limit: number, ticket: Ticket): Promise<void> | undefined {
    this.#limit = limit
    if (this.#queue.size === 0 && this.#makeRoom()) return void this.#opening++
    const turn = this.#queue.wait(ticket)
    if (!this.#cancelWake) this.wake()
    return turn
  }

  /** The place passes to the session, if one stays open. */
  opened(session: string | undefined): void {
    this.#opening--
    if (session !== undefined) this.#sessions.add(session)
  }

  /** Call it when a scan may have ended. */
  wake(): void {
    this.#cancelWake?.()
    while (this.#queue.size > 0 && this.#makeRoom() && this.#queue.startNext()) this.#opening++
    this.#cancelWake = this.#queue.size > 0 ? this.#clock.after(LOOK_AGAIN_MS, () => this.wake()) : undefined
  }

  close(error: MoraineError): void {
    this.#queue.clear(error)
    this.#cancelWake?.()
  }

  count(): number {
    for (const session of this.#sessions) if (!this.#scans.find(session)) this.#sessions.delete(session)
    return this.#opening + this.#sessions.size
  }

  #makeRoom(): boolean {
    if (this.count() < this.#limit) return true
    const abandonedAt = this.#clock.monotonic() - ABANDONED_AFTER_MS
    for (const session of this.#sessions) {
      if (this.#scans.find(session)!.lastUsedAt > abandonedAt) continue
      this.#scans.drop(session)
      if (this.count() < this.#limit) return true
    }
    return false
  }
}
