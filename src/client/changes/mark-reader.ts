import { deferred, ignore } from '../../base/async.js'
import { fromFailure } from '../../base/codec.js'
import { groupBy } from '../../base/collections.js'
import { throwIfAborted } from '../../base/errors.js'
import { compareBytes } from '../../data/bytes.js'
import { cutInterval, intervalOfSpan } from '../../data/row-interval.js'
import { extentKey } from '../../metadata/extent.js'
import { within } from '../../platform/time.js'
import { readChanges, type SealedMark, type TabletStep } from '../../protocol/change-calls.js'
import { publicSubject } from '../../protocol/subjects.js'
import type { TabletLocation } from '../../routing/location-cache.js'
import type { Connection } from '../connection.js'
import { afterFailure, retryDelayMs, type Setback } from '../patience.js'

/** A reply comes within a few seconds, or its request fails. This only bounds the wait. */
const WAIT_MS_MAX = 60_000

export interface MarkPlan extends Omit<ReturnType<typeof readChanges.request.decode>, 'tablets'> {
  readonly tableId: string
  readonly timeoutMs: number
}

/** What some tablets have answered. At most one of them has changes. */
export interface Advance {
  /** All the reader's marks, now. */
  readonly marks: readonly SealedMark[]
  /** The place of the one that has changes, if any has. */
  readonly moved: number | undefined
  readonly event: TabletStep['event']
  readonly parts: readonly Buffer[]
}

interface Tracked extends SealedMark {
  /** A mark is `sent` until its tablet's answer has been taken. */
  state: 'idle' | 'sent' | 'done'
  setback?: Setback | undefined
  dueAt?: number
}

interface Group {
  readonly location: TabletLocation
  readonly marks: Tracked[]
}

interface Answer extends Group {
  readonly step?: TabletStep | undefined
  readonly parts: readonly Buffer[]
  readonly error?: unknown
}

/**
 * Takes a reader's marks to the tablets that hold their rows, through splits, merges and fail-overs. A mark changes only as its
 * answer is taken, so whatever fails, sending it again causes no gap and no repeat. Each server has one request at a time.
 */
export class MarkReader {
  readonly #connection: Connection
  readonly #plan: MarkPlan
  readonly #signal: AbortSignal
  readonly #busyServers = new Set<string>()
  /** Each holds the answers of one server, which stays busy until the last has been taken. */
  readonly #replies: Array<{ readonly server: string; readonly answers: Answer[] }> = []
  #marks: Tracked[]
  #arrival = deferred()

  constructor(connection: Connection, plan: MarkPlan, marks: readonly SealedMark[], signal: AbortSignal) {
    this.#connection = connection
    this.#plan = plan
    this.#signal = signal
    this.#marks = marks.map((mark) => ({ ...mark, state: 'idle' }))
  }

  get marks(): readonly SealedMark[] {
    return this.#marks
  }

  /** Undefined once every mark has caught up, unless it follows. Calls do not overlap. */
  async next(): Promise<Advance | undefined> {
    const { clock } = this.#connection.ports
    for (;;) {
      throwIfAborted(this.#signal)
      const advance = this.#takeAnswer()
      if (advance) return advance
      if (this.#marks.every(({ state }) => state === 'done')) return undefined
      this.#arrival = deferred()
      await this.#send()
      const now = clock.monotonic()
      const dueMs = this.#marks.reduce(
        (least, { state, dueAt = 0 }) => (state === 'idle' && dueAt > 0 ? Math.min(least, dueAt - now) : least),
        WAIT_MS_MAX,
      )
      await within(clock, Math.max(1, dueMs), this.#arrival.promise, ignore)
    }
  }

  /** Takes the answers up to the next that has changes, since each `Advance` costs time for every mark. */
  #takeAnswer(): Advance | undefined {
    const taken = new Set<Tracked>()
    const fresh: Tracked[] = []
    let eventful: { readonly answer: Answer; readonly mark: Tracked } | undefined
    for (let reply = this.#replies[0]; reply && !eventful; reply = this.#replies[0]) {
      const answer = reply.answers.shift()
      if (!answer) this.#busyServers.delete(this.#replies.shift()!.server)
      else if (answer.error) this.#fail(answer.marks, answer.error, answer.location)
      else if (!answer.step) for (const mark of answer.marks) mark.state = 'idle'
      else {
        const { marks, moved, caughtUp } = answer.step
        const state = caughtUp && this.#plan.mode !== 'follow' ? 'done' : 'idle'
        const first = fresh.length
        for (const mark of answer.marks) taken.add(mark)
        for (const mark of marks) fresh.push({ ...mark, state })
        if (moved !== undefined) eventful = { answer, mark: fresh[first + moved]! }
      }
    }
    if (taken.size === 0) return undefined
    const marks = [...this.#marks.filter((mark) => !taken.has(mark)), ...fresh]
    this.#marks = marks.sort((a, b) => compareBytes(a.start, b.start))
    const { step, parts = [] } = eventful?.answer ?? {}
    return { marks, moved: eventful && marks.indexOf(eventful.mark), event: step?.event, parts }
  }

  /** Throws if the error is a lasting one, or if one of the marks has got no further for too long. */
  #fail(marks: readonly Tracked[], error: unknown, location?: TabletLocation): void {
    throwIfAborted(this.#signal)
    const { router, ports } = this.#connection
    if (location) router.forget(location)
    const limit = { clock: ports.clock, timeoutMs: this.#plan.timeoutMs, what: 'The change feed' }
    for (const mark of marks) {
      mark.state = 'idle'
      mark.setback = afterFailure(mark.setback, error, limit)
      mark.dueAt = ports.clock.monotonic() + retryDelayMs(mark.setback)
      if (mark.setback.fatal) throw mark.setback.fatal
    }
  }

  async #send(): Promise<void> {
    const groups = new Map<string, Group>()
    for (let at = 0; at < this.#marks.length; at++) {
      const location = await this.#locate(at)
      if (!location) continue
      const mark = this.#marks[at]!
      // It waits for its server's reply, and no longer for a time.
      mark.dueAt = 0
      if (this.#busyServers.has(location.server!)) continue
      const key = `${location.server} ${extentKey(location.extent)}`
      if (!groups.has(key)) groups.set(key, { location, marks: [] })
      groups.get(key)!.marks.push(mark)
      mark.state = 'sent'
    }
    for (const [server, own] of groupBy([...groups.values()], ({ location }) => location.server!)) {
      this.#busyServers.add(server)
      void this.#ask(server, own).then((answers) => {
        this.#replies.push({ server, answers })
        this.#arrival.resolve()
      })
    }
  }

  /** The hosted tablet of a mark that is due. It first cuts off the rows that lie beyond that tablet, as the next mark. */
  async #locate(at: number): Promise<TabletLocation | undefined> {
    const { router, ports } = this.#connection
    const { tableId } = this.#plan
    const mark = this.#marks[at]!
    if (mark.state !== 'idle' || (mark.dueAt ?? 0) > ports.clock.monotonic()) return undefined
    try {
      const location = router.located(tableId, mark.start) ?? (await router.locate(tableId, mark.start, this.#signal))
      const { inside, after } = cutInterval(mark, intervalOfSpan(location.extent))
      if (after) this.#marks.splice(at, 1, inside!, after)
      return location.server ? location : await router.explainUnhosted(location, this.#signal)
    } catch (error) {
      this.#fail([this.#marks[at]!], error)
      return undefined
    }
  }

  /** It never rejects. */
  async #ask(server: string, groups: readonly Group[]): Promise<Answer[]> {
    const { mode, columns, authorizations } = this.#plan
    const tablets = groups.map(({ location, marks }) => ({ extent: location.extent, marks }))
    try {
      const { value, parts } = await this.#connection.router.rpc.exchange(
        publicSubject(server),
        readChanges,
        { tablets, mode, columns, authorizations },
        { signal: this.#signal },
      )
      const unclaimed = [...parts]
      return groups.map((group, at) => {
        const told = value[at] ?? undefined
        if (told && 'error' in told) return { ...group, parts: [], error: fromFailure(told.error) }
        return { ...group, step: told, parts: told?.moved !== undefined && !told.event ? unclaimed.splice(0, 2) : [] }
      })
    } catch (error) {
      return groups.map((group) => ({ ...group, parts: [], error }))
    }
  }
}
