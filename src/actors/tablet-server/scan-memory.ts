import { sumOf } from '../../base/collections.js'
import type { ScanSession } from './scan-session.js'

/** Paused scans may keep this share of the limit in flushed cells, and as much again in what they have read ahead. */
const PAUSED_SHARE = 0.5

/** A memtable that has been flushed, and that only snapshots keep in memory. */
interface Pin {
  readonly bytes: number
  holders: number
}

/**
 * The account of what a server's scans keep in memory. It names the scans to drop when that is too much. A dropped scan
 * starts again at its next row, from files, so the only ones that lose anything are those inside a row. They go last.
 */
export class ScanMemory {
  readonly #limitBytes: () => number
  readonly #pins = new Map<ScanSession, Pin[]>()
  #pinnedBytes = 0

  constructor(limitBytes: () => number) {
    this.#limitBytes = limitBytes
  }

  get pinnedBytes(): number {
    return this.#pinnedBytes
  }

  pin(holders: readonly ScanSession[], bytes: number): void {
    if (holders.length === 0) return
    const pin = { bytes, holders: holders.length }
    this.#pinnedBytes += bytes
    for (const session of holders) this.#pins.set(session, [...(this.#pins.get(session) ?? []), pin])
  }

  release(session: ScanSession): void {
    for (const pin of this.#pins.get(session) ?? []) if (--pin.holders === 0) this.#pinnedBytes -= pin.bytes
    this.#pins.delete(session)
  }

  /** Release each one before taking the next. `sessions` are all there are, the longest idle first. */
  *overPinned(sessions: readonly ScanSession[], deadBefore: number): Generator<ScanSession> {
    const holders = sessions.filter((session) => this.#pins.has(session))
    for (const session of holders) {
      if (this.#pinnedBytes <= this.#limitBytes() * PAUSED_SHARE) return
      if (isPaused(session)) yield session
    }
    // The youngest goes first and the oldest stays, so that slow scans cannot keep each other from ever finishing.
    const rank = (session: ScanSession): number => (!session.isInsideRow ? 0 : session.lastUsedAt < deadBefore ? 1 : 2)
    const left = holders.filter((session) => this.#pins.has(session))
    for (const session of left.sort((a, b) => rank(a) - rank(b) || b.startedAt - a.startedAt).slice(0, -1)) {
      if (this.#pinnedBytes <= this.#limitBytes()) return
      yield session
    }
  }

  /** Among those last used before `usedBefore`. A scan that is being read would only read the same again. */
  overBuffered(sessions: readonly ScanSession[], usedBefore: number): ScanSession[] {
    const paused = sessions.filter((session) => isPaused(session) && session.lastUsedAt < usedBefore)
    let excessBytes = sumOf(paused, ({ bufferedBytes }) => bufferedBytes) - this.#limitBytes() * PAUSED_SHARE
    return paused.filter(({ bufferedBytes }) => {
      const goes = excessBytes > 0
      excessBytes -= bufferedBytes
      return goes
    })
  }
}

function isPaused(session: ScanSession): boolean {
  return !session.running && !session.isInsideRow
}
