import type { Interval } from './history.js'

/** A value that servers learn of one by one: while a change is under way either may show, and afterwards only the new. */
export class Setting<T> {
  readonly #changes: Array<{ readonly value: T; readonly interval: Interval }>

  constructor(initial: T) {
    this.#changes = [{ value: initial, interval: { start: 0, end: 0, outcome: 'happened' } }]
  }

  change(value: T, interval: Interval): void {
    this.#changes.push({ value, interval })
  }

  /** The values that a call which began at this tick, and has now ended, may have met. */
  since(start: number): T[] {
    const changes = this.#changes.filter(({ interval }) => interval.outcome !== 'never')
    return changes
      .filter((old) => !changes.some(({ interval }) => interval.start > old.interval.end && interval.end < start))
      .map(({ value }) => value)
  }
}
