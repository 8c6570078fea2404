import type { MoraineError } from '../base/errors.js'
import { Refusal } from '../base/refusal.js'
import { bound } from '../platform/bound.js'
import { FairQueue, type LaneId, type Ticket } from '../platform/fair-queue.js'
import type { Clock, Telemetry } from '../platform/ports.js'

const RUNNING_MIN = bound('requests running', 8, 1)
const LANE_WAITING_MAX = bound('requests waiting', 8192, 1)
const RUNNING_MAX = 2048
/** Up to this many lanes can each start their share at once. Any more go through the queue, or there would be no bound. */
const SHARING_LANES_MAX = 16
/** A lease's renewal, a metadata update and a quiet user's read each wait for a few turns of the event loop. */
const TURN_MS_MAX = 50
const SLICE_MS_MIN = 2
const LIMIT_KEPT_MS = 1000

/**
 * Bounds how many of its users' requests a server works on at once. No fixed number would do: a thousand writes that
 * wait for one append cost nothing, and fifty large ones stall the event loop. So the bound follows the length of the loop's
 * turns. It doubles while they are short, and shrinks while they are long.
 */
export class LoadGate {
  readonly #clock: Clock
  readonly #runningMin: number
  readonly #queue: FairQueue
  readonly #runningIn = new Map<LaneId, number>()
  #running = 0
  #limit: number
  #turnBeganAt: number = Number.NEGATIVE_INFINITY
  #sliceMs = SLICE_MS_MIN
  /** Set when a request first ends in a turn while others wait. */
  #sliceEndsAt: number | undefined
  #isTiming = false

  constructor(ports: { readonly clock: Clock; readonly telemetry: Telemetry }) {
    this.#clock = ports.clock
    this.#runningMin = RUNNING_MIN(ports)
    this.#limit = this.#runningMin
    this.#queue = new FairQueue(ports.clock, {
      waitMs: 100,
      laneMax: LANE_WAITING_MAX(ports),
      totalMax: 32_768,
      refusal: (retryAfterMs) => new Refusal('The server has more requests than it can serve', retryAfterMs),
    })
  }

  /** False if the request has to `wait`. Once either has let it in, call `leave` when it is done. */
  tryEnter(lane: LaneId): boolean {
    if (this.#queue.has(lane)) return false
    const isStale = this.#running >= this.#runningMin && this.#clock.monotonic() - this.#turnBeganAt > LIMIT_KEPT_MS
    if (isStale) this.#limit = this.#running
    if (!this.#hasRoom(lane)) return false
    this.#start(lane)
    return true
  }

  wait(ticket: Ticket): Promise<void> {
    const turn = this.#queue.wait(ticket)
    this.#timeTurn()
    return turn
  }

  leave(lane: LaneId): void {
    this.#running--
    const left = this.#runningIn.get(lane)! - 1
    if (left > 0) this.#runningIn.set(lane, left)
    else this.#runningIn.delete(lane)
    if (this.#queue.size === 0) return
    this.#timeTurn()
    // Requests that need no I/O would otherwise start each other until the queue is empty, while no new one is read.
    const now = this.#clock.monotonic()
    this.#sliceEndsAt ??= now + this.#sliceMs
    if (now < this.#sliceEndsAt) this.#startWaiters()
  }

  noteGivingUp(lane: LaneId): void {
    this.#queue.noteGivingUp(lane)
  }

  close(error: MoraineError): void {
    this.#queue.clear(error)
  }

  readonly #hasRoom = (lane: LaneId): boolean => {
    if (this.#running < this.#limit) return true
    const own = this.#runningIn.get(lane) ?? 0
    const lanes = this.#runningIn.size + (own === 0 ? 1 : 0)
    return lanes <= SHARING_LANES_MAX && own < Math.max(1, Math.floor(this.#limit / lanes))
  }

  #start(lane: LaneId): void {
    this.#runningIn.set(lane, (this.#runningIn.get(lane) ?? 0) + 1)
    if (++this.#running > this.#runningMin) this.#timeTurn()
  }

  #startWaiters(): void {
    for (let next = this.#queue.startNext(this.#hasRoom); next; next = this.#queue.startNext(this.#hasRoom))
      this.#start(next.lane)
  }

  #timeTurn(): void {
    if (this.#isTiming) return
    this.#isTiming = true
    this.#turnBeganAt = this.#clock.monotonic()
    void this.#clock.yield().then(() => this.#endTurn())
  }

  #endTurn(): void {
    this.#isTiming = false
    this.#sliceEndsAt = undefined
    const turnMs = this.#clock.monotonic() - this.#turnBeganAt
    const wanted = turnMs > TURN_MS_MAX ? this.#running * 0.75 : Math.max(this.#running * 2, this.#limit * 0.9)
    const earlier = this.#limit
    this.#limit = Math.min(RUNNING_MAX, Math.max(this.#runningMin, Math.floor(wanted)))
    // Requests get half of each turn, even beside a program that keeps an embedded store's loop busy.
    this.#sliceMs = Math.min(TURN_MS_MAX, Math.max(SLICE_MS_MIN, turnMs / 2))
    if (this.#queue.size === 0) return
    // At the highest limit only the end of a request makes room, and to go on timing would spin.
    if (earlier < RUNNING_MAX) this.#timeTurn()
    this.#startWaiters()
  }
}
