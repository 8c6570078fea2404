export interface Timer {
  readonly dueMs: number
  readonly sequence: number
  readonly callback: () => void
  /** Its place in the heap, or -1 outside it. */
  index: number
}

/** A binary heap by due time, then sequence. Most timers are cancelled, so any of them can be removed. */
export class TimerHeap {
  readonly #timers: Timer[] = []

  get size(): number {
    return this.#timers.length
  }

  get first(): Timer | undefined {
    return this.#timers[0]
  }

  add(timer: Timer): void {
    this.#timers.push(timer)
    this.#settle(timer, this.#timers.length - 1)
  }

  remove(timer: Timer): void {
    if (timer.index < 0) return
    const last = this.#timers.pop()!
    if (last !== timer) this.#settle(last, timer.index)
    timer.index = -1
  }

  /** Moves the hole at `start` up or down until `timer` fits in it. */
  #settle(timer: Timer, start: number): void {
    const timers = this.#timers
    let hole = start
    const fillFrom = (index: number): void => {
      this.#place(timers[index]!, hole)
      hole = index
    }
    while (hole > 0 && precedes(timer, timers[(hole - 1) >> 1]!)) fillFrom((hole - 1) >> 1)
    for (let child = 2 * hole + 1; child < timers.length; child = 2 * hole + 1) {
      if (child + 1 < timers.length && precedes(timers[child + 1]!, timers[child]!)) child++
      if (!precedes(timers[child]!, timer)) break
      fillFrom(child)
    }
    this.#place(timer, hole)
  }

  #place(timer: Timer, index: number): void {
    this.#timers[index] = timer
    timer.index = index
  }
}

function precedes(left: Timer, right: Timer): boolean {
  return left.dueMs === right.dueMs ? left.sequence < right.sequence : left.dueMs < right.dueMs
}
