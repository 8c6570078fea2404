import { type Deferred, deferred } from '../../base/async.js'
import { groupBy, sumOf } from '../../base/collections.js'
import { MoraineError } from '../../base/errors.js'
import type { Clock, Telemetry } from '../../platform/ports.js'
import { within } from '../../platform/time.js'
import { SERVER_WAIT_MS } from '../../protocol/rpc.js'
import type { Tablet } from '../../tablet/tablet.js'

/** Flushing starts at this share of the limit, so that writers are seldom held. */
const FLUSH_SHARE = 0.6
/** However much a table's stalled tablets hold, the other tables keep this share of the limit. */
const SOUND_SHARE = 0.25
/** When many tables stall one after another, they get no more than this share beyond the limit. */
const OVERDRAFT_SHARE = 0.5

/** Keeps the cells in a server's memory under `tserver.memory.maps.max`, by flushing and by holding writers back. */
export class MemoryLimit {
  readonly #ports: { readonly clock: Clock; readonly telemetry: Telemetry }
  readonly #limitBytes: () => number
  readonly #tablets: () => readonly Tablet[]
  #usedBytes = 0
  #arrivingBytes = 0
  #freed: Deferred<void> | undefined
  /** The level of use at which to look for tablets to flush again. Looking at them all on every write would cost too much. */
  #reviewAtBytes = 0
  #fullSince: number | undefined
  /** As of the last review. */
  #stalled: readonly Tablet[] = []
  #stalledBytes = 0
  #worstTableBytes = 0

  constructor(
    ports: { clock: Clock; telemetry: Telemetry },
    limitBytes: () => number,
    tablets: () => readonly Tablet[],
  ) {
    this.#ports = ports
    this.#limitBytes = limitBytes
    this.#tablets = tablets
  }

  get usedBytes(): number {
    return this.#usedBytes
  }

  /** How long the memory has been full with no flush freeing any. A failure that a restart cannot mend does not count. */
  get stalledMs(): number {
    if (this.#fullSince === undefined) return 0
    const now = this.#ports.clock.monotonic()
    if (this.#usedBytes < this.#limitBytes() || this.#tablets().some((tablet) => tablet.problem)) this.#fullSince = now
    return now - this.#fullSince
  }

  changed(deltaBytes: number): void {
    this.#usedBytes += deltaBytes
    if (deltaBytes < 0) this.#fullSince = undefined
    if (this.#usedBytes >= this.#limitBytes()) this.#fullSince ??= this.#ports.clock.monotonic()
    if (deltaBytes >= 0) return
    this.#reviewAtBytes = 0
    this.#signalRoom()
  }

  /** Runs a write once there is room. If none comes soon, it is refused, with the cause if flushes are failing. */
  async admit<T>(bytes: number, write: () => Promise<T>, tableId?: string): Promise<T> {
    const { clock, telemetry } = this.#ports
    const askedAt = clock.monotonic()
    const deadline = askedAt + SERVER_WAIT_MS / 2
    const isHeld = this.#isFull(tableId)
    if (isHeld) telemetry.metrics?.add('holds')
    try {
      while (this.#isFull(tableId)) {
        telemetry.probe('writer held back')
        this.review()
        if (!this.#isFull(tableId)) break
        this.#freed ??= deferred()
        await within(clock, Math.max(0, deadline - clock.monotonic()), this.#freed.promise, () => this.#refuse(tableId))
      }
    } finally {
      if (isHeld) telemetry.metrics?.observe('hold', clock.monotonic() - askedAt)
    }
    this.#arrivingBytes += bytes
    try {
      return await write()
    } finally {
      this.#arrivingBytes -= bytes
      this.#signalRoom()
      if (this.#usedBytes >= this.#reviewAtBytes) this.review()
    }
  }

  /** Flushes the largest tablets until what is left would be under the mark. */
  review(): void {
    const wasFull = this.#isFull()
    const isLow = this.#usedBytes < this.#limitBytes() * FLUSH_SHARE
    const tablets = isLow ? [] : this.#tablets()
    this.#stalled = tablets.filter((tablet) => tablet.mustStall)
    this.#stalledBytes = sumOf(this.#stalled, ({ state }) => state.memoryBytes)
    this.#worstTableBytes = [...groupBy(this.#stalled, ({ extent }) => extent.tableId).values()].reduce(
      (most, own) =>
        Math.max(
          most,
          sumOf(own, ({ state }) => state.memoryBytes),
        ),
      0,
    )
    const markBytes = Math.max(0, this.#ceilingBytes() - this.#stalledBytes) * FLUSH_SHARE
    this.#reviewAtBytes = Math.max(this.#stalledBytes + markBytes, this.#usedBytes + markBytes / 16)
    if (isLow) return
    const sound = tablets.filter((tablet) => !tablet.mustStall)
    const waiting = sound.filter((tablet) => !tablet.flusher.hasWork && tablet.state.activeBytes > 0)
    const leavingBytes = sumOf(sound, ({ state }) => state.memoryBytes - state.activeBytes)
    let stayingBytes = this.#usedBytes - this.#stalledBytes - leavingBytes
    for (const tablet of waiting.sort((a, b) => b.state.activeBytes - a.state.activeBytes)) {
      if (stayingBytes < markBytes) break
      stayingBytes -= tablet.state.activeBytes
      tablet.flusher.request()
    }
    // Held writers review when they wake. Those of a stalled table would otherwise wake each other without end.
    if (wasFull) this.#signalRoom()
  }

  #ceilingBytes(): number {
    const limitBytes = this.#limitBytes()
    // One large write can take a table past the limit before it stalls.
    const mostBytes = Math.max(limitBytes, this.#worstTableBytes) + limitBytes * OVERDRAFT_SHARE
    return Math.min(Math.max(limitBytes, this.#stalledBytes + limitBytes * SOUND_SHARE), mostBytes)
  }

  /** A table with a stalled tablet gets none of the room beyond the limit, or its other tablets would fill that too. */
  #isFull(tableId?: string): boolean {
    const bytes = this.#usedBytes + this.#arrivingBytes
    return bytes >= this.#limitBytes() && (bytes >= this.#ceilingBytes() || this.#stalledIn(tableId) !== undefined)
  }

  #stalledIn(tableId: string | undefined): Tablet | undefined {
    return this.#stalled.find(({ extent }) => extent.tableId === tableId)
  }

  #signalRoom(): void {
    if (this.#isFull()) return
    this.#freed?.resolve()
    this.#freed = undefined
  }

  #refuse(tableId: string | undefined): never {
    const holding = this.#tablets().filter(({ state }) => state.memoryBytes > 0)
    // A write under way, which may be this one's first copy, takes room only until it is flushed.
    const isHopeless = this.#arrivingBytes === 0 && holding.every((tablet) => tablet.problem)
    const problem = (this.#stalledIn(tableId) ?? (isHopeless ? holding[0] : undefined))?.problem
    if (problem)
      throw new MoraineError(problem.code, `The server's memory is full and cannot be flushed: ${problem.message}`)
    throw new MoraineError('BUSY', 'The server is holding writes back while it flushes')
  }
}
