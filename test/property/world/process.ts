import { type Deferred, deferred, ignore } from '../../../src/base/async.js'
import type { Cancel, Clock } from '../../../src/platform/ports.js'
import { sleep } from '../../../src/platform/time.js'
import type { World } from './world.js'

/** One run of one operating-system process. Its code resumes only through `run`, so a pause or a crash is total. */
export class SimProcess {
  readonly name: string
  readonly world: World
  readonly clock: Clock
  /** Its timers, subscriptions and watches, to be found empty once it has stopped. */
  readonly holdings = new Set<{ readonly what: string }>()
  /** How far its wall clock is off. */
  skewMs = 0
  /** The last lease that it was granted. */
  lease: string | undefined
  crashed = false
  readonly #crash: Deferred<void> = deferred()
  #pausedUntil = 0
  #backlog: Array<() => void> = []

  /** `clockRate` is the speed of its monotonic clock. */
  constructor(world: World, name: string, clockRate = 1) {
    this.name = name
    this.world = world
    this.clock = {
      now: () => world.clock.now() + this.skewMs,
      monotonic: () => world.clock.monotonic() * clockRate,
      after: (delayMs, callback) =>
        this.#after(delayMs > 0 ? Math.max(delayMs / clockRate, world.tickMs) : 0, callback),
      yield: () => sleep(this.clock, 0),
    }
  }

  get whenCrashed(): Promise<void> {
    return this.#crash.promise
  }

  get paused(): boolean {
    return this.world.clock.monotonic() < this.#pausedUntil
  }

  run(work: () => void): void {
    if (this.crashed) return
    if (this.paused) return void this.#backlog.push(work)
    this.world.running = this
    work()
  }

  /** Nothing is told to stop, as that would run its code. It just never hears from the world again, nor is heard. */
  crash(): void {
    if (this.crashed) return
    this.world.note(this.name, 'crashes')
    this.world.harms.add('outage')
    this.crashed = true
    this.#crash.resolve()
  }

  pause(durationMs: number): void {
    const { clock } = this.world
    this.world.note(this.name, `pauses for ${Math.round(durationMs)} ms`)
    this.world.harms.add('outage')
    this.#pausedUntil = Math.max(this.#pausedUntil, clock.monotonic() + durationMs)
    clock.after(durationMs, () => this.paused || this.resume())
  }

  /** What piled up runs in any order: a request can come before the timer that would have ended the lease. */
  resume(): void {
    const { clock, random } = this.world
    this.#pausedUntil = 0
    for (const work of this.#backlog.splice(0)) clock.after(random.next() * 0.1, () => this.run(work))
  }

  #after(delayMs: number, callback: () => void): Cancel {
    if (this.crashed) return ignore
    const timer = { what: 'a timer' }
    this.holdings.add(timer)
    const fire = (): void => {
      if (this.holdings.delete(timer)) callback()
    }
    const cancel = this.world.clock.after(delayMs, () => this.run(fire))
    return () => {
      this.holdings.delete(timer)
      cancel()
    }
  }
}
