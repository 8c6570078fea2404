import type { Count } from '../../../src/index.js'
import { Violation } from '../world/world.js'
import { ROWS, type RowState } from './rows.js'

/** When a call ran, in ticks that order all starts and ends, and what its caller learnt. */
export interface Interval {
  readonly start: number
  /** Infinite unless it happened: a call without an answer may take effect at any later time. */
  end: number
  /** `settled` either happened by its end, or never does. */
  outcome: 'happened' | 'unknown' | 'never' | 'settled'
}

export interface RowEvent {
  readonly what: string
  readonly interval: Interval
  /** It takes effect only after this one has. */
  readonly after?: RowEvent | undefined
  /** The row afterwards, or undefined if the event cannot happen to this state. A read gives the state back. */
  apply(state: RowState): RowState | undefined
}

/** More than the model has columns. */
const ROW_CELLS_MAX = 12

interface CountEvent {
  readonly rows: readonly string[]
  readonly what: string
  readonly interval: Interval
  readonly total: Count
  /** How many cells a row in this state may have been counted with. */
  cellsOf(state: RowState): readonly number[]
}

/** All that the clients did and saw. Each row must be linearizable by itself. */
export class History {
  readonly #rows = new Map<string, RowEvent[]>(ROWS.map((row) => [row, []]))
  readonly #deletes: Array<readonly [table: string, Interval]> = []
  readonly #counts: CountEvent[] = []
  #ticks = 0

  tick(): number {
    return ++this.#ticks
  }

  begin(): Interval {
    return { start: this.tick(), end: Number.POSITIVE_INFINITY, outcome: 'unknown' }
  }

  conclude(interval: Interval, outcome: Interval['outcome']): void {
    interval.outcome = outcome
    if (outcome === 'happened' || outcome === 'settled') interval.end = this.tick()
  }

  add(row: string, event: RowEvent): void {
    this.#rows.get(row)!.push(event)
  }

  /** Records that at some moment from `start` until now, the row passed the test. */
  observe(row: string, what: string, start: number, test: (state: RowState) => boolean): void {
    const interval: Interval = { start, end: this.tick(), outcome: 'happened' }
    this.add(row, { what, interval, apply: (state) => (test(state) ? state : undefined) })
  }

  /** Records that the rows, each at some moment from `start` until now, had these many cells between them. */
  observeCount(
    rows: readonly string[],
    what: string,
    start: number,
    total: Count,
    cellsOf: CountEvent['cellsOf'],
  ): void {
    this.#counts.push({ rows, what, interval: { start, end: this.tick(), outcome: 'happened' }, total, cellsOf })
  }

  noteDelete(table: string, interval: Interval): void {
    this.#deletes.push([table, interval])
  }

  /** Servers learn of a delete one by one. Until it has returned, a table may be missing and then serve a later call. */
  observeMissing(table: string, what: string, start: number): void {
    const begun = this.#deletes.flatMap(([deleted, interval]) => (deleted === table ? interval : []))
    const isBeingDeleted = (): boolean => begun.some(({ outcome, end }) => outcome !== 'never' && end > start)
    this.observe(ROWS[0]!, what, start, (state) => !state[table] || isBeingDeleted())
  }

  check(): void {
    for (const [row, all] of this.#rows) {
      const events = all.filter(({ interval }) => interval.outcome !== 'never')
      const stuck = findObstacle(events)
      if (!stuck) continue
      const lines = events.map(({ what, interval: { start, end } }) => `  ${start}..${end} ${what}`)
      const detail = `no order of row ${row} explains "${stuck.event.what}". It held ${JSON.stringify(stuck.state)}`
      throw new Violation('not linearizable', [detail, ...lines].join('\n'))
    }
    for (const count of this.#counts) this.#checkCount(count)
  }

  /** Each row gives the numbers of cells that its history allows, and some choice of those must add up. */
  #checkCount({ rows, what, interval, total, cellsOf }: CountEvent): void {
    let sums = new Map<string, Count>([['0 0', { rows: 0, cells: 0 }]])
    for (const row of rows) {
      const events = this.#rows.get(row)!.filter((event) => event.interval.outcome !== 'never')
      const possible = Array.from({ length: ROW_CELLS_MAX + 1 }, (_, cells) => cells).filter((cells) => {
        const apply = (state: RowState): RowState | undefined => (cellsOf(state).includes(cells) ? state : undefined)
        return !findObstacle([...events, { what, interval, apply }])
      })
      const next = [...sums.values()].flatMap((sum) =>
        possible.map((cells) => ({ rows: sum.rows + Math.sign(cells), cells: sum.cells + cells })),
      )
      sums = new Map(next.map((sum) => [`${sum.rows} ${sum.cells}`, sum]))
    }
    if (sums.has(`${total.rows} ${total.cells}`)) return
    throw new Violation(
      'not linearizable',
      `${what} gave ${JSON.stringify(total)}. Possible: ${[...sums.keys()].join(', ')}`,
    )
  }
}

/** Searches depth first for an order that fits real time and the model. Failing that, gives the furthest that it got. */
function findObstacle(events: readonly RowEvent[]): { event: RowEvent; state: RowState } | undefined {
  const tried = new Set<string>()
  const done = events.map(() => 0)
  let furthest: { event: RowEvent; state: RowState } | undefined
  const search = (state: RowState): boolean => {
    let due: RowEvent | undefined
    for (const [at, event] of events.entries()) {
      if (!done[at] && event.interval.end < (due?.interval.end ?? Number.POSITIVE_INFINITY)) due = event
    }
    if (!due) return true
    if (due.interval.end > (furthest?.event.interval.end ?? 0)) furthest = { event: due, state }
    const key = done.join('') + JSON.stringify(state)
    if (tried.has(key)) return false
    tried.add(key)
    let moves: Array<[at: number, next: RowState]> = []
    for (const [at, { interval, after, apply }] of events.entries()) {
      if (done[at] || interval.start > due.interval.end || (after && !done[events.indexOf(after)])) continue
      const next = apply(state)
      if (next) moves.push([at, next])
    }
    // A read that fits now can be taken now without closing any other way.
    const read = moves.find(([, next]) => next === state)
    if (read) moves = [read]
    else if (due.interval.outcome === 'settled') moves.push([events.indexOf(due), state])
    return moves.some(([at, next]) => {
      done[at] = 1
      const found = search(next)
      done[at] = 0
      return found
    })
  }
  return search({}) ? undefined : furthest
}
