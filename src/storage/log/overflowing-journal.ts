import { ignore, Limiter } from '../../base/async.js'
import { hasCode, messageOf } from '../../base/errors.js'
import { bound } from '../../platform/bound.js'
import type { DiskReserve, JournalRecord, ServerPorts } from '../../platform/ports.js'
import { listOverflow, type OverflowSite, readOverflow, requireMounted, writeOverflow } from './overflow-files.js'
import { decodeRecord, FENCE } from './record.js'

const FILE_BYTES_TARGET = bound('bytes in a file of overflow', 8 * 1024 * 1024, 200)
/** After finding nothing to move, so that a journal which others have filled is not searched at every append. */
const REST_MS = 1000
const FENCES_PASSED_MAX = 1000

type Ports = Pick<ServerPorts, 'journal' | 'volume' | 'random' | 'clock' | 'telemetry'>

/**
 * A journal that makes room when it is full, by moving records to a volume. Nothing else could: a flush, a trim and a
 * fence all begin with an append. A folder's journal shares its disk with the volume, and is left as it is.
 *
 * Every needed record is always in the journal or in a finished file, because the file is finished before the trim.
 * A reader looks for files only after it has seen the gap, so it finds them. Positions and fencing stay with the
 * journal, so any server may move any log's records at any time.
 */
export class OverflowingJournal {
  readonly recordBytesMax: number
  readonly reserve: DiskReserve | undefined
  readonly #ports: Ports
  readonly #site: () => OverflowSite
  readonly #onFull: () => void
  readonly #turns = new Limiter(1)
  #restUntil: number = Number.NEGATIVE_INFINITY

  constructor(ports: Ports, site: () => OverflowSite, onFull: () => void = ignore) {
    this.recordBytesMax = ports.journal.recordBytesMax
    this.reserve = ports.journal.reserve
    this.#ports = ports
    this.#site = site
    this.#onFull = onFull
  }

  append(log: string, bytes: Buffer, position?: number): Promise<number | undefined> {
    const { journal } = this.#ports
    const append = (): Promise<number | undefined> => journal.append(log, bytes, position)
    if (!journal.service) return append()
    // Only a fence has no position, and only a log that one of our tablets names is fenced.
    if (position === undefined) journal.service.claim(log, this.#site().instanceId).catch(ignore)
    return append().catch((error: unknown) => {
      if (!hasCode(error, 'STORAGE_FULL')) throw error
      this.#onFull()
      return this.#turns.run(() => this.#withRoom(log, append))
    })
  }

  read(log: string, from: number): AsyncIterable<JournalRecord> {
    return this.#ports.journal.service ? this.#read(log, from, 'all') : this.#ports.journal.read(log, from)
  }

  readAt(log: string, position: number): Promise<Buffer | undefined> {
    return this.#ports.journal.readAt(log, position)
  }

  trim(log: string, position: number): Promise<void> {
    return this.#ports.journal.trim(log, position)
  }

  /** Moves all of a log but its last record, which no trim removes. False if it has no other. */
  async moveOut(log: string): Promise<boolean> {
    let run: JournalRecord[] = []
    let runBytes = 0
    let hasMoved = false
    const move = async (): Promise<void> => {
      await this.#moveRun(log, run)
      run = []
      runBytes = 0
      hasMoved = true
    }
    let previous: JournalRecord | undefined
    for await (const record of this.#read(log, 1, 'unmoved')) {
      if (previous) {
        // A damaged copy must not take the place of records that another replica may have whole.
        decodeRecord(log, previous.position, previous.bytes)
        run.push(previous)
        runBytes += previous.bytes.length
        if (record.position !== previous.position + 1 || runBytes >= FILE_BYTES_TARGET(this.#ports)) await move()
      }
      previous = record
    }
    if (run.length > 0) await move()
    return hasMoved
  }

  async #moveRun(log: string, run: readonly JournalRecord[]): Promise<void> {
    const { journal, telemetry } = this.#ports
    await writeOverflow(this.#ports, this.#site(), log, run)
    await journal.trim(log, run.at(-1)!.position + 1)
    telemetry.probe('log moved to a volume')
  }

  /** Fails as `append` does, so STORAGE_FULL still means that the record was not stored. */
  async #withRoom<T>(own: string, append: () => Promise<T>): Promise<T> {
    const { clock, telemetry } = this.#ports
    const logs = clock.monotonic() < this.#restUntil ? undefined : this.#movedLogs(own)
    for (;;) {
      try {
        return await append()
      } catch (error) {
        if (!logs || !hasCode(error, 'STORAGE_FULL')) throw error
        const moved = await logs.next()
        if (moved.done) {
          this.#restUntil = clock.monotonic() + REST_MS
          throw error
        }
        telemetry.log('warn', 'The journal is full, so a log was moved to a volume', { log: moved.value })
      }
    }
  }

  /** Moves one more log each time that it is asked. It leaves alone those that another instance has claimed. */
  async *#movedLogs(own: string): AsyncGenerator<string> {
    const { journal, telemetry } = this.#ports
    const { instanceId } = this.#site()
    const tryToMove = async (log: string): Promise<boolean> => {
      try {
        const owner = log === own ? instanceId : await journal.service!.ownerOf(log)
        return (owner ?? instanceId) === instanceId && (await this.moveOut(log))
      } catch (error) {
        telemetry.log('info', 'A log could not be moved to a volume', { log, cause: messageOf(error) })
        return false
      }
    }
    if (await tryToMove(own)) yield own
    for (const log of (await journal.list().catch(ignore)) ?? []) if (log !== own && (await tryToMove(log))) yield log
  }

  async *#read(log: string, from: number, wanted: 'all' | 'unmoved'): AsyncIterable<JournalRecord> {
    let next = from
    for await (const record of this.#ports.journal.read(log, from)) {
      // An ordinary trim leaves a gap too, and must not make recovery depend on every volume.
      if (record.position > next) next = Math.max(next, await this.#neededFrom(log))
      if (record.position > next) yield* this.#fillGap(log, next, record.position, wanted)
      yield record
      next = record.position + 1
    }
  }

  /** As the last record before the fences says it. 0 if that cannot be told. */
  async #neededFrom(log: string): Promise<number> {
    const last = await this.#ports.journal.service!.lastPosition(log)
    for (let position = last; position > last - FENCES_PASSED_MAX; position--) {
      const bytes = await this.readAt(log, position)
      if (!bytes) break
      if (!bytes.equals(FENCE)) return decodeRecord(log, position, bytes).neededFrom
    }
    return 0
  }

  /** From the volumes, and then from other replicas, since one that has lost its oldest records looks trimmed. */
  async *#fillGap(log: string, from: number, before: number, wanted: 'all' | 'unmoved'): AsyncIterable<JournalRecord> {
    const { journal, volume, telemetry } = this.#ports
    const { places } = this.#site()
    let next = from
    let hasHole = false
    for (const file of await listOverflow(volume, places, log)) {
      if (file.last < next || file.first >= before) continue
      hasHole ||= file.first > next
      if (wanted === 'all') {
        telemetry.probe('log read from a volume')
        yield* (await readOverflow(volume, file)).filter(({ position }) => position >= next && position < before)
      }
      next = file.last + 1
    }
    for (; next < before; next++) {
      const bytes = await journal.service!.rescue(log, next)
      if (!bytes) break
      yield { position: next, bytes }
    }
    if (next >= before && !hasHole) return
    // What seems lost may lie in a folder whose mount is away.
    for (const place of places) await requireMounted(volume, place)
  }
}
