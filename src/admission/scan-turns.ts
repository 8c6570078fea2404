import { type Deferred, deferred } from '../base/async.js'
import type { MoraineError } from '../base/errors.js'
import { Refusal } from '../base/refusal.js'
import { bound } from '../platform/bound.js'
import { FairQueue, type LaneId, type Ticket } from '../platform/fair-queue.js'
import type { Clock, Telemetry } from '../platform/ports.js'

/** More at once would do no more work, and each would take longer, until all outlast their callers. */
const YOUNG_SCANS_MAX = bound('young scans', 4, 1)
/** A scan that has had this much of the processor, or is this old, is a long one. It keeps no other from starting. */
const YOUNG_SPENT_MS = 1000
const YOUNG_AGE_MS = 5000
/** A slice that took longer has waited for I/O. */
const SLICE_MS_MAX = 10

interface Sleeper {
  readonly turn: Deferred<void>
  readonly isYoung: boolean
}

/**
 * Shares the processor among users' scans. One scan runs one slice in each turn of the event loop, and users take turns, so
 * however many scans there are, any other request waits for one slice. A user's next scan starts only while few of their
 * recent ones are waiting for a slice. Scans that wait for I/O or for their readers do not count.
 */
export class ScanTurns {
  readonly #clock: Clock
  readonly #youngMax: number
  readonly #starts: FairQueue
  /** By user. The first has the next slice. */
  readonly #sleepers = new Map<LaneId, Sleeper[]>()
  /** By user: young scans that wait for a slice, or that have been given one in this turn of the loop. */
  readonly #young = new Map<LaneId, number>()
  /** What `wait` is to give for each ticket that has just left the queue. */
  readonly #started = new WeakMap<Ticket, () => void>()
  #ofThisTurn: Array<() => void> = []
  #sliceEndsAt: number | undefined
  #isTurning = false

  constructor(ports: { readonly clock: Clock; readonly telemetry: Telemetry }) {
    this.#clock = ports.clock
    this.#youngMax = YOUNG_SCANS_MAX(ports)
    this.#starts = new FairQueue(ports.clock, {
      waitMs: 100,
      laneMax: 8192,
      totalMax: 32_768,
      refusal: (retryAfterMs) => new Refusal('The server has more scans than it can serve', retryAfterMs),
    })
  }

  /** Gives what to call once the scan's first request is answered, or undefined if the scan has to `wait`. */
  tryStart(user: LaneId): (() => void) | undefined {
    return !this.#starts.has(user) && this.#hasRoom(user) ? this.#countForThisTurn(user) : undefined
  }

  async wait(ticket: Ticket): Promise<() => void> {
    await this.#starts.wait(ticket)
    return this.#started.get(ticket)!
  }

  /** The clock by which one scan paces itself. */
  clockFor(user: LaneId): Pick<Clock, 'monotonic' | 'yield'> {
    const monotonic = (): number => this.#clock.monotonic()
    let spentMs = 0
    let resumedAt = monotonic()
    const oldAt = resumedAt + YOUNG_AGE_MS
    let waiting: Promise<void> | undefined
    const sleep = async (): Promise<void> => {
      spentMs += Math.min(SLICE_MS_MAX, monotonic() - resumedAt)
      await this.#sleep(user, spentMs < YOUNG_SPENT_MS && monotonic() < oldAt)
      resumedAt = monotonic()
      waiting = undefined
    }
    return {
      monotonic,
      yield() {
        waiting ??= sleep()
        return waiting
      },
    }
  }

  noteGivingUp(user: LaneId): void {
    this.#starts.noteGivingUp(user)
  }

  close(error: MoraineError): void {
    this.#starts.clear(error)
  }

  readonly #hasRoom = (user: LaneId): boolean => (this.#young.get(user) ?? 0) < this.#youngMax

  #count(user: LaneId, change: number): void {
    const count = (this.#young.get(user) ?? 0) + change
    if (count > 0) this.#young.set(user, count)
    else this.#young.delete(user)
  }

  /** By the next turn the scan has ended, is waiting for I/O, or is counted as a sleeper. */
  #countForThisTurn(user: LaneId): () => void {
    let isCounted = true
    const uncount = (): void => {
      if (isCounted) this.#count(user, -1)
      isCounted = false
    }
    this.#count(user, 1)
    this.#ofThisTurn.push(uncount)
    this.#keepTurning()
    return () => {
      uncount()
      if (this.#starts.size === 0) return
      // Small scans would otherwise start each other until the queue is empty, and the loop would not turn.
      const now = this.#clock.monotonic()
      this.#sliceEndsAt ??= now + SLICE_MS_MAX
      if (now < this.#sliceEndsAt) this.#startWaiters()
      else this.#keepTurning()
    }
  }

  #startWaiters(): void {
    while (this.#starts.size > 0) {
      const next = this.#starts.startNext(this.#hasRoom)
      if (!next) return
      this.#started.set(next, this.#countForThisTurn(next.lane))
    }
  }

  #sleep(user: LaneId, isYoung: boolean): Promise<void> {
    const turn = deferred()
    const own = this.#sleepers.get(user)
    if (own) own.push({ turn, isYoung })
    else this.#sleepers.set(user, [{ turn, isYoung }])
    if (isYoung) this.#count(user, 1)
    this.#keepTurning()
    return turn.promise
  }

  #keepTurning(): void {
    if (this.#isTurning) return
    this.#isTurning = true
    void this.#clock.yield().then(() => this.#turn())
  }

  #turn(): void {
    this.#isTurning = false
    this.#sliceEndsAt = undefined
    const last = this.#ofThisTurn
    this.#ofThisTurn = []
    for (const uncount of last) uncount()
    const [first] = this.#sleepers
    if (first) {
      const [user, own] = first
      const { turn, isYoung } = own.shift()!
      this.#sleepers.delete(user)
      if (own.length > 0) this.#sleepers.set(user, own)
      if (isYoung) this.#ofThisTurn.push(() => this.#count(user, -1))
      this.#keepTurning()
      turn.resolve()
    }
    this.#startWaiters()
  }
}
