// What the parts of one soak share.
import { setTimeout as sleep } from 'node:timers/promises'
import type { SeededRandom } from '../property/world/random.js'

export class Run {
  readonly counts = new Map<string, number>()
  #start = Number.NaN
  readonly #durationMs: number

  constructor(
    minutes: number,
    readonly random: SeededRandom,
  ) {
    this.#durationMs = minutes * 60_000
  }

  begin(): void {
    this.#start = performance.now()
    this.say('The faults begin')
  }

  /** From 0 to 1, and above once the time is up. */
  get progress(): number {
    return (performance.now() - this.#start) / this.#durationMs
  }

  /** Repeats `step` until the time is up, with a random pause of up to `pauseMs` before each. */
  async repeat(pauseMs: number, step: () => Promise<unknown>): Promise<void> {
    for (;;) {
      await sleep(this.random.between(0, pauseMs))
      if (this.progress >= 1) return
      await step()
    }
  }

  count(what: string, times = 1): void {
    this.counts.set(what, (this.counts.get(what) ?? 0) + times)
  }

  say(message: string): void {
    console.log(`${new Date().toISOString()} ${message}`)
  }
}
