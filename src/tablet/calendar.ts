import * as Schema from 'effect/Schema'
import { recordCodec } from '../base/codec.js'
import { hasCode } from '../base/errors.js'
import type { ServerPorts } from '../platform/ports.js'

const KEY = 'calendar'
const DAY_MS = 86_400_000
/** A running clock may step this far, as after a night's sleep, and be believed at once. */
const STEP_MS_MAX: number = DAY_MS
/** A store may have been closed this long. Nothing but the clock can tell how long it really was. */
const CLOSED_MS_MAX: number = 40 * DAY_MS
const SAVE_INTERVAL_MS = 3_600_000

const Mark = Schema.Struct({
  /** The last time that a server believed. */
  believed: Schema.Int,
  /** What the wall clock showed when it was first found far from that. */
  doubtedAt: Schema.optional(Schema.Int),
})
const codec = recordCodec('The stored time', 1, Mark)

/** For the commit that creates an instance. */
export function calendarEntry(believed: number, doubtedAt?: number): { key: string; value: Buffer } {
  const mark = { believed: Math.floor(believed), doubtedAt: doubtedAt && Math.floor(doubtedAt) }
  return { key: KEY, value: codec.encode(mark) }
}

/**
 * The time by which flushes and compactions age cells. What they drop is gone for good, so a wall clock that has jumped
 * is not believed until it has kept to its new time for `tserver.clock.jump.wait`. Until then the old time goes on by
 * the monotonic clock. The result is never later than the wall clock, so no cell that a scan shows is erased as expired.
 */
export class Calendar {
  readonly #ports: Pick<ServerPorts, 'clock' | 'coordinator' | 'telemetry'>
  readonly #waitMs: () => number
  /** The believed time, less the monotonic clock. */
  #offsetMs: number
  /** `offsetMs` is that of the doubted clock. */
  #doubt: { readonly since: number; readonly offsetMs: number; warned: boolean } | undefined
  /** An earlier release stored no time. The latest write from before `loadedAt`, by the wall clock, stands in for it. */
  #unmarked: { readonly loadedAt: number; writtenAt: number } | undefined
  #saved: { readonly at: number; readonly doubtedAt: number | undefined } | undefined

  constructor(ports: Pick<ServerPorts, 'clock' | 'coordinator' | 'telemetry'>, waitMs: () => number) {
    this.#ports = ports
    this.#waitMs = waitMs
    this.#offsetMs = -ports.clock.monotonic()
  }

  /** Call it before any tablet is loaded. */
  async load(): Promise<void> {
    const entry = await this.#ports.coordinator.get(KEY)
    const mark = entry && decodeMark(entry.value)
    const wall = this.#ports.clock.now()
    this.#unmarked = mark ? undefined : { loadedAt: wall, writtenAt: 0 }
    this.#resume(mark?.believed ?? wall, mark?.doubtedAt)
    const isFresh = mark && Math.abs(wall - mark.believed) < SAVE_INTERVAL_MS
    if (isFresh) this.#saved = { at: this.#ports.clock.monotonic(), doubtedAt: mark.doubtedAt }
  }

  /** Takes the time of a tablet's last write, as it is loaded. */
  witness(writtenAt: number): void {
    if (!this.#unmarked || writtenAt <= this.#unmarked.writtenAt || writtenAt > this.#unmarked.loadedAt) return
    this.#unmarked.writtenAt = writtenAt
    this.#resume(writtenAt, undefined)
  }

  /** Warns once if it holds expiry back. */
  now(): number {
    const { clock, telemetry } = this.#ports
    this.#review()
    const lagMs = clock.now() - this.#believed()
    if (!this.#doubt || lagMs <= 0) return clock.now()
    telemetry.probe('clock jump doubted')
    if (!this.#doubt.warned) {
      const advice = 'Check the clock. If it is right, expired cells are erased once tserver.clock.jump.wait has passed'
      telemetry.log('warn', `The wall clock has jumped ahead. ${advice}`, { days: Math.round(lagMs / DAY_MS) })
    }
    this.#doubt.warned = true
    return this.#believed()
  }

  /** Unlike `now`, it does not follow a wall clock that has jumped back either, so two readings measure an age. */
  believed(): number {
    this.#review()
    return this.#believed()
  }

  /** The time by which to expire what `believed` has dated. The stored time may come from a server that was ahead. */
  earliest(): number {
    return Math.min(this.believed(), this.#ports.clock.now())
  }

  /** Stores the time now and then, for the next server to start from. */
  async save(): Promise<void> {
    const { clock, coordinator } = this.#ports
    // Until a tablet has been heard, there is only the wall clock's own word for it.
    if (this.#unmarked?.writtenAt === 0 && clock.now() - this.#unmarked.loadedAt < SAVE_INTERVAL_MS) return
    this.#review()
    const [at, doubtedAt] = [clock.monotonic(), this.#doubt?.since]
    if (this.#saved && this.#saved.doubtedAt === doubtedAt && at - this.#saved.at < SAVE_INTERVAL_MS) return
    await coordinator.commit({ puts: [calendarEntry(this.#believed(), doubtedAt)] })
    this.#saved = { at, doubtedAt }
  }

  #believed(): number {
    return this.#offsetMs + this.#ports.clock.monotonic()
  }

  #resume(believed: number, doubtedAt: number | undefined): void {
    const { clock } = this.#ports
    const wall = clock.now()
    const follows = (earlier: number): boolean => wall >= earlier - STEP_MS_MAX && wall <= earlier + CLOSED_MS_MAX
    const isSameJump = doubtedAt !== undefined && follows(doubtedAt)
    const isBelieved = follows(believed) && !isSameJump
    this.#offsetMs = (isBelieved ? wall : believed) - clock.monotonic()
    const since = isSameJump ? doubtedAt : wall
    this.#doubt = isBelieved ? undefined : { since, offsetMs: wall - clock.monotonic(), warned: false }
  }

  #review(): void {
    const { clock } = this.#ports
    const wall = clock.now()
    const offsetMs = wall - clock.monotonic()
    if (Math.abs(offsetMs - this.#offsetMs) > STEP_MS_MAX) {
      if (!this.#doubt || Math.abs(offsetMs - this.#doubt.offsetMs) > CLOSED_MS_MAX)
        this.#doubt = { since: wall, offsetMs, warned: false }
      if (wall - this.#doubt.since < this.#waitMs()) return
    }
    this.#offsetMs = offsetMs
    this.#doubt = undefined
  }
}

/** A damaged entry counts as none, since it must not keep a server from starting. */
function decodeMark(value: Buffer): typeof Mark.Type | undefined {
  try {
    return codec.decode(value)
  } catch (error) {
    if (hasCode(error, 'CORRUPT')) return undefined
    throw error
  }
}
