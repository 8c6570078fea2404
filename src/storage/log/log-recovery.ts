import { type Deferred, deferred } from '../../base/async.js'
import { hasCode, MoraineError } from '../../base/errors.js'
import type { Clock, Journal, Telemetry } from '../../platform/ports.js'
import { pacer } from '../../platform/time.js'
import { decodeGroup, decodeRecord, FENCE, RecordFlag } from './record.js'

export interface Replay {
  readonly tag: string
  /** Entries up to and including this position are skipped. */
  readonly after: number
  /** Called in log order. If the replay then fails, what was applied must be thrown away. */
  readonly apply: (entry: Buffer) => void
}

interface RecoveryPorts {
  readonly journal: Pick<Journal, 'append' | 'read'>
  readonly clock: Clock
  readonly telemetry: Telemetry
}

interface Waiting extends Replay {
  readonly done: Deferred<void>
}

/** Replays dead servers' logs. Tablets that ask at the same time share one read of the log. */
export class LogRecovery {
  readonly #ports: RecoveryPorts
  readonly #signal: AbortSignal
  /** Has a key for each log being read, with those who wait for the next read. */
  readonly #waiting = new Map<string, Waiting[]>()

  constructor(ports: RecoveryPorts, signal: AbortSignal) {
    this.#ports = ports
    this.#signal = signal
  }

  replay(log: string, replay: Replay): Promise<void> {
    const waiting = { ...replay, done: deferred() }
    const others = this.#waiting.get(log)
    if (others) others.push(waiting)
    else void this.#serve(log, [waiting])
    return waiting.done.promise
  }

  async #serve(log: string, queue: Waiting[]): Promise<void> {
    this.#waiting.set(log, queue)
    await this.#ports.clock.yield()
    while (queue.length > 0) {
      const replays = queue.splice(0)
      const progress = { position: Number.POSITIVE_INFINITY }
      try {
        await this.#read(log, replays, progress)
        for (const { done } of replays) done.resolve()
      } catch (error) {
        const lost = new MoraineError('CORRUPT', `The log ${log} is missing, and may hold writes that are in no file`)
        for (const replay of replays) {
          // Damage before a tablet's checkpoint is no harm to it, and nothing has been applied to it yet.
          if (hasCode(error, 'CORRUPT') && replay.after >= progress.position) queue.push(replay)
          else replay.done.reject(hasCode(error, 'NOT_FOUND') ? lost : error)
        }
      }
    }
    this.#waiting.delete(log)
  }

  /** Keeps `progress` at the position of the next record to read. */
  async #read(log: string, replays: readonly Replay[], progress: { position: number }): Promise<void> {
    const { journal, clock } = this.#ports
    const fencedAt = await journal.append(log, FENCE)
    if (fencedAt === undefined)
      throw new MoraineError('UNAVAILABLE', `The journal refused the fence for the log ${log}`)
    const from = replays.reduce((least, { after }) => Math.min(least, after), Number.POSITIVE_INFINITY) + 1
    const flushedTo = replays.reduce((most, { after }) => Math.max(most, after), 0)
    const lostEnd = (): MoraineError =>
      new MoraineError('CORRUPT', `The log ${log} has lost its end: it once reached record ${flushedTo}`)
    if (fencedAt <= flushedTo) throw lostEnd()

    const byTag = new Map<string, Replay[]>()
    for (const replay of replays) byTag.set(replay.tag, [...(byTag.get(replay.tag) ?? []), replay])
    const pace = pacer(clock, this.#signal)
    let unbrokenFrom = from
    progress.position = from
    let neededFrom = from
    let pieces: Buffer[] | undefined
    for await (const { position, bytes } of journal.read(log, from)) {
      if (position !== progress.position) {
        unbrokenFrom = position
        pieces = undefined
      }
      const record = decodeRecord(log, position, bytes)
      progress.position = position + 1
      if (record.flags & RecordFlag.Fence) {
        if (position < fencedAt) this.#ports.telemetry.probe('log recovered again')
        // Each try adds a fence, so the log's length proves nothing: its first fence must lie past every checkpoint.
        if (position <= flushedTo || (position === from && (await this.#isFence(log, from - 1)))) {
          progress.position = Number.POSITIVE_INFINITY
          throw lostEnd()
        }
        if (unbrokenFrom <= neededFrom) return
        throw new MoraineError(
          'CORRUPT',
          `The log ${log} has lost records between ${neededFrom} and ${unbrokenFrom - 1}`,
        )
      }
      neededFrom = Math.max(neededFrom, record.neededFrom)
      if (record.flags & RecordFlag.FirstPiece) pieces = []
      pieces?.push(record.payload)
      if (pieces && record.flags & RecordFlag.LastPiece) {
        for (const entry of decodeGroup(pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces))) {
          for (const replay of byTag.get(entry.tag) ?? []) if (position > replay.after) replay.apply(entry.bytes)
        }
        pieces = undefined
      }
      await pace()
    }
    throw cutShort(log)
  }

  /** For a record that no tablet needs, so it may be trimmed or damaged. A fence must follow it. */
  async #isFence(log: string, at: number): Promise<boolean> {
    if (at < 1) return false
    try {
      for await (const { position, bytes } of this.#ports.journal.read(log, at))
        return position === at && bytes.equals(FENCE)
    } catch (error) {
      if (hasCode(error, 'CORRUPT')) return false
      throw error
    }
    throw cutShort(log)
  }
}

function cutShort(log: string): MoraineError {
  return new MoraineError('UNAVAILABLE', `The read of the log ${log} ended before its fence`)
}
