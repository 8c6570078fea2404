import { ignore } from '../../base/async.js'
import { isTransient, MoraineError, messageOf } from '../../base/errors.js'
import { within } from '../../platform/time.js'
import type { LogRoom } from '../../storage/log/log-writer.js'
import type { OverflowingJournal } from '../../storage/log/overflowing-journal.js'
import type { TabletHost } from '../../tablet/host.js'
import type { TabletSet } from './tablet-set.js'

/** Flushing starts at this share of the allowance, so that writers are seldom held. */
const FLUSH_SHARE = 0.5
/** A log this short always takes a write, so that no write is too large for its allowance. */
const SHORT_LOG_BYTES: number = 64 * 1024
const SHORT_LOGS_IN_JOURNAL = 16
/** The journal is measured again when the log has grown by this share of its allowance. */
const MEASURE_SHARE = 1 / 8
const UNMEASURED_ALLOWANCE_BYTES: number = 4 * 1024 * 1024
const FLUSH_WAIT_MS = 1000

interface Parts {
  readonly host: TabletHost
  readonly tablets: TabletSet
}

/**
 * Keeps a server's log within its share of a journal that has a limit, by flushing and by holding writers back. The
 * system tablets are never held, and what the shares leave free is theirs.
 */
export class JournalRoom implements LogRoom {
  readonly #journal: OverflowingJournal
  readonly #parts: () => Parts
  readonly #trim: () => Promise<void>
  #allowanceBytes: number = UNMEASURED_ALLOWANCE_BYTES
  #shortBytes: number = SHORT_LOG_BYTES
  /** These three are offsets in the log. */
  #measuredAt: number | undefined
  #measureAgainAt: number = Number.POSITIVE_INFINITY
  #movedOutTo = 0
  #isMeasuring = false
  #isFreeing = false
  /** Why room cannot be made, when that needs an operator. */
  #problem: MoraineError | undefined

  constructor(journal: OverflowingJournal, parts: () => Parts, trim: () => Promise<void>) {
    this.#journal = journal
    this.#parts = parts
    this.#trim = trim
  }

  refusal(waitingBytes: number, bytes: number): MoraineError | undefined {
    const { log, ports } = this.#parts().host
    if (log.writtenBytes >= this.#measureAgainAt) this.measure().catch(ignore)
    const heldBytes = this.#heldBytes() + waitingBytes
    if (heldBytes < this.#shortBytes) return undefined
    if (heldBytes + bytes > this.#allowanceBytes * FLUSH_SHARE) this.free()
    if (heldBytes + bytes <= this.#allowanceBytes) return undefined
    ports.telemetry.probe('writer held for the journal')
    ports.telemetry.metrics?.add('holds')
    return this.#problem ?? new MoraineError('BUSY', 'The journal is nearly full, so writes wait for a flush')
  }

  /** A cluster of NATS that is past its own limit elects no leaders, and then not even a trim gets through. */
  async makeWay(): Promise<void> {
    if (this.#heldBytes() > Math.max(this.#allowanceBytes, this.#shortBytes)) await this.#moveOut().catch(ignore)
  }

  /** Does nothing while the log is idle and has room. */
  async measure(): Promise<void> {
    const { log, ports } = this.#parts().host
    const { service } = ports.journal
    const isTight = this.#heldBytes() > this.#allowanceBytes * FLUSH_SHARE
    if (isTight && this.#heldBytes() >= this.#shortBytes) this.free()
    if (!service || this.#isMeasuring || (log.writtenBytes === this.#measuredAt && !isTight)) return
    this.#isMeasuring = true
    try {
      const [writtenBytes, heldBytes] = [log.writtenBytes, this.#heldBytes()]
      const { limitBytes, usedBytes, logBytesMax } = await service.space(log.name)
      const logs = Number.isFinite(limitBytes) ? (await ports.journal.list()).length : 1
      // Each log may take half of what the others leave, and all of them together leave one share free.
      const othersBytes = Math.max(0, usedBytes - heldBytes)
      this.#allowanceBytes = Math.min((limitBytes - othersBytes) / 2, limitBytes / (logs + 1), logBytesMax / 2)
      this.#shortBytes = Math.min(SHORT_LOG_BYTES, limitBytes / SHORT_LOGS_IN_JOURNAL)
      this.#measuredAt = writtenBytes
      this.#measureAgainAt = writtenBytes + Math.max(this.#shortBytes, this.#allowanceBytes * MEASURE_SHARE)
    } finally {
      this.#isMeasuring = false
    }
  }

  /** Starts to empty the log, unless that is under way. */
  free(): void {
    if (this.#isFreeing) return
    this.#isFreeing = true
    const onEnd = (error?: unknown): void => {
      this.#isFreeing = false
      const message = `The journal is nearly full, and no room can be made: ${messageOf(error)}`
      this.#problem = error && !isTransient(error) ? new MoraineError('STORAGE_FULL', message) : undefined
    }
    this.#flushAndTrim().then(onEnd, onEnd)
  }

  async #flushAndTrim(): Promise<void> {
    const parts = this.#parts()
    const { clock } = parts.host.ports
    const holding = parts.tablets.open().filter(({ state }) => state.oldestUnflushed)
    const attempts = holding
      .filter(({ mustStall }) => !mustStall)
      .map(({ flusher }) => {
        flusher.request()
        return flusher.nextAttempt()
      })
    await within(clock, FLUSH_WAIT_MS, Promise.all(attempts), ignore)
    await this.#trim()
    // A stalled tablet's writes cannot be flushed, and must not hold back the other tables.
    const isPinned = holding.some(({ mustStall }) => mustStall)
    if (isPinned && this.#heldBytes() > this.#allowanceBytes * FLUSH_SHARE) await this.#moveOut()
  }

  async #moveOut(): Promise<void> {
    const { name, writtenBytes } = this.#parts().host.log
    await this.#journal.moveOut(name)
    this.#movedOutTo = Math.max(this.#movedOutTo, writtenBytes)
  }

  #heldBytes(): number {
    const { log } = this.#parts().host
    return log.writtenBytes - Math.max(log.trimmedBytes, this.#movedOutTo)
  }
}
