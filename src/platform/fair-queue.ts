import { LRUCache } from 'lru-cache'
import type { MoraineError } from '../base/errors.js'
import { atMost } from '../base/lru.js'
import type { Refusal } from '../base/refusal.js'
import type { Cancel, Clock } from './ports.js'

/** Short enough that a caller soon notices a raised quota, or the end of an overload. */
export const RETRY_AFTER_MS_MAX = 2000
/** A large request costs the server something even when it is refused, so it can be sent away for longer. */
export const LARGE_RETRY_AFTER_MS_MAX = 10_000
const LARGE_BYTES: number = 256 * 1024
const RETRY_AFTER_MS_MIN = 10
/** How long one withdrawal is taken as a sign that those who return are giving up. */
const WITHDRAWAL_MS = 5000
const PACES_MAX = 1024
/** A lane's pace is an average over about this much of the time in which it had waiters. */
const PACE_WINDOW_MS = 1000
/** So many may wait in a lane whatever its pace, so that the next request is always at hand. */
const WAITING_MIN = 4
const BYTES_MAX: number = 256 * 1024 * 1024
const LANE_BYTES_MAX: number = BYTES_MAX / 4

/** Whose turn it is. Usually it stands for a user. */
export type LaneId = string | number

export interface Ticket {
  readonly lane: LaneId
  /** The monotonic time at which the request is refused, if it has not started. */
  readonly until: number
  /** The memory that it holds while it waits. */
  readonly bytes: number
  /** What its reply will probably hold. */
  readonly replyBytes?: number
  /**
   * A request that `continues` work goes ahead of those that would begin more. One that `returns` after a refusal may
   * join a longer queue than a `new` one, or else the callers who were just served would keep every place.
   */
  readonly standing: 'new' | 'returns' | 'continues'
  /** A queue puts here what takes the request out of it again, for when its caller gives up. */
  readonly withdrawal?: { run(): void } | undefined
}

export interface QueueRules {
  /** A new request is refused at once if it would probably wait for longer. */
  readonly waitMs: number
  readonly laneMax: number
  readonly totalMax: number
  refusal(retryAfterMs: number): Refusal
  /** How long it is certain that nothing starts. */
  closedMs?(): number
  /** How long the request will keep others waiting, if that is known in advance. */
  costMs?(ticket: Ticket): number
}

interface Waiter {
  readonly ticket: Ticket
  resolve(): void
  reject(error: unknown): void
}

/** How quickly a lane's waiters have been starting, and when those who were refused are due back. */
class Pace {
  /** When a caller last gave up a request that had been refused. */
  withdrawnAt: number = Number.NEGATIVE_INFINITY
  #waitedMs = 0
  #starts = 0
  #countedAt = 0
  #bookedUntil: number = Number.NEGATIVE_INFINITY

  get intervalMs(): number {
    return this.#waitedMs / Math.max(1, this.#starts)
  }

  resume(now: number): void {
    this.#countedAt = now
  }

  /** Call it only for time in which the lane had waiters. */
  count(now: number, starts: number): void {
    this.#waitedMs += now - this.#countedAt
    this.#countedAt = now
    this.#starts += starts
    if (this.#waitedMs < PACE_WINDOW_MS || this.#starts < 2) return
    this.#waitedMs /= 2
    this.#starts /= 2
  }

  /** Each refused caller is told a later time than the last, so that they come back at the pace at which they are served. */
  book(now: number, earliestMs: number, latestMs: number, costMs: number): number {
    const next = Math.max(this.#bookedUntil, now + earliestMs)
    this.#bookedUntil = Math.max(this.#bookedUntil, Math.min(next + costMs, now + latestMs))
    return Math.max(RETRY_AFTER_MS_MIN, Math.min(next - now, latestMs))
  }
}

interface Lane {
  readonly pace: Pace
  waiters: Waiter[]
  bytes: number
}

/**
 * Requests that wait to start. Lanes take turns, so a caller with a thousand requests delays another by one. No request
 * outwaits its caller: it starts by its ticket's time or is refused, so no work is begun for somebody who has gone.
 */
export class FairQueue {
  readonly #clock: Clock
  readonly #rules: QueueRules
  /** Those that have waiters. The first has the next turn. */
  readonly #lanes = new Map<LaneId, Lane>()
  readonly #paces = new LRUCache<LaneId, Pace>(atMost(PACES_MAX))
  #size = 0
  #bytes = 0
  #expiry: { readonly at: number; readonly cancel: Cancel } | undefined

  constructor(clock: Clock, rules: QueueRules) {
    this.#clock = clock
    this.#rules = rules
  }

  get size(): number {
    return this.#size
  }

  has(lane: LaneId): boolean {
    return this.#lanes.has(lane)
  }

  /** Resolves when `startNext` picks it. Throws, or later rejects, with a refusal. */
  wait(ticket: Ticket): Promise<void> {
    const now = this.#clock.monotonic()
    const lane = this.#lanes.get(ticket.lane) ?? { pace: this.#paceOf(ticket.lane), waiters: [], bytes: 0 }
    if (lane.waiters.length > 0) lane.pace.count(now, 0)
    else lane.pace.resume(now)
    if (!this.#hasRoom(lane, ticket, now)) throw this.#refusal(lane, ticket, now)
    return new Promise((resolve, reject) => {
      const { waiters } = lane
      const firstToBegin =
        ticket.standing === 'continues' ? waiters.findIndex((each) => each.ticket.standing !== 'continues') : -1
      waiters.splice(firstToBegin < 0 ? waiters.length : firstToBegin, 0, { ticket, resolve, reject })
      this.#lanes.set(ticket.lane, lane)
      if (ticket.withdrawal) ticket.withdrawal.run = () => this.#withdraw(ticket)
      this.#account(lane, ticket, 1)
      if (!this.#expiry || ticket.until < this.#expiry.at) this.#expireAt(ticket.until)
    })
  }

  /** Starts the first waiter of the first lane that may, and gives its ticket. That lane then has the last turn. */
  startNext(mayStart?: (lane: LaneId) => boolean): Ticket | undefined {
    const now = this.#clock.monotonic()
    // A busy event loop runs the timer late.
    if (this.#expiry && now > this.#expiry.at) this.#expire(now)
    for (const [id, lane] of this.#lanes) {
      if (mayStart && !mayStart(id)) continue
      const { ticket, resolve } = lane.waiters.shift()!
      lane.pace.count(now, 1)
      this.#account(lane, ticket, -1)
      this.#lanes.delete(id)
      if (lane.waiters.length > 0) this.#lanes.set(id, lane)
      if (this.#size === 0) this.#expireAt(undefined)
      resolve()
      return ticket
    }
    return undefined
  }

  /** A caller in the lane has given up between two tries. */
  noteGivingUp(lane: LaneId): void {
    this.#paceOf(lane).withdrawnAt = this.#clock.monotonic()
  }

  /** Turns every waiter away. */
  clear(error: MoraineError): void {
    for (const { waiters } of this.#lanes.values()) for (const { reject } of waiters) reject(error)
    this.#lanes.clear()
    this.#size = 0
    this.#bytes = 0
    this.#expireAt(undefined)
  }

  #withdraw(ticket: Ticket): void {
    const lane = this.#lanes.get(ticket.lane)
    const at = lane?.waiters.findIndex((waiter) => waiter.ticket === ticket) ?? -1
    if (!lane || at < 0) return
    lane.waiters.splice(at, 1)[0]!.reject(this.#rules.refusal(RETRY_AFTER_MS_MAX))
    lane.pace.withdrawnAt = this.#clock.monotonic()
    this.#account(lane, ticket, -1)
    if (lane.waiters.length === 0) this.#lanes.delete(ticket.lane)
    if (this.#size === 0) this.#expireAt(undefined)
  }

  #paceOf(id: LaneId): Pace {
    const pace = this.#paces.get(id) ?? new Pace()
    this.#paces.set(id, pace)
    return pace
  }

  #hasRoom({ waiters, bytes, pace }: Lane, ticket: Ticket, now: number): boolean {
    const { waitMs, laneMax, totalMax } = this.#rules
    if (now + (this.#rules.closedMs?.() ?? 0) >= ticket.until) return false
    // Full lanes must not shut out a caller who has nothing waiting.
    if (waiters.length === 0) return this.#size < 2 * totalMax && this.#bytes < 2 * BYTES_MAX
    if (waiters.length >= laneMax || this.#size >= totalMax) return false
    if (bytes + ticket.bytes > LANE_BYTES_MAX || this.#bytes + ticket.bytes > BYTES_MAX) return false
    if (ticket.standing === 'continues') return true
    // While those who return are giving up, to serve them would be to work for callers who leave before the answer.
    if (ticket.standing === 'returns' && now - pace.withdrawnAt < WITHDRAWAL_MS) return false
    const allowance = ticket.standing === 'returns' ? 2 : 1
    return waiters.length < WAITING_MIN * allowance || waiters.length * pace.intervalMs < waitMs * allowance
  }

  #refusal({ pace }: Lane, ticket: Ticket, now: number): Refusal {
    const rules = this.#rules
    const costMs = rules.costMs?.(ticket) ?? pace.intervalMs
    const latestMs = ticket.bytes < LARGE_BYTES ? RETRY_AFTER_MS_MAX : LARGE_RETRY_AFTER_MS_MAX
    const bookedMs = pace.book(now, rules.closedMs?.() ?? costMs, latestMs, costMs)
    // The backlog is long and those who return are turned away, so an earlier try would only cost another refusal.
    const isHopeless = bookedMs >= RETRY_AFTER_MS_MAX && now - pace.withdrawnAt < WITHDRAWAL_MS
    return rules.refusal(isHopeless ? Math.max(bookedMs, WITHDRAWAL_MS) : bookedMs)
  }

  #account(lane: Lane, { bytes }: Ticket, sign: 1 | -1): void {
    this.#size += sign
    this.#bytes += sign * bytes
    lane.bytes += sign * bytes
  }

  #expireAt(at: number | undefined): void {
    this.#expiry?.cancel()
    this.#expiry = undefined
    if (at === undefined) return
    // A timer may fire a little early, and must not then be set again for the same waiter.
    const fire = (): void => this.#expire(Math.max(at, this.#clock.monotonic()))
    this.#expiry = { at, cancel: this.#clock.after(Math.max(0, at - this.#clock.monotonic()), fire) }
  }

  #expire(now: number): void {
    let next: number | undefined
    for (const [id, lane] of this.#lanes) {
      lane.pace.count(now, 0)
      lane.waiters = lane.waiters.filter(({ ticket, reject }) => {
        if (ticket.until > now) {
          next = Math.min(next ?? ticket.until, ticket.until)
          return true
        }
        this.#account(lane, ticket, -1)
        reject(this.#refusal(lane, ticket, now))
        return false
      })
      if (lane.waiters.length === 0) this.#lanes.delete(id)
    }
    this.#expireAt(next)
  }
}
