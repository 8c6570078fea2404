import { mkdir, readdir, rename, rm, stat } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { Limiter } from '../../base/async.js'
import { checkLogName, checkRecord, logNotFound } from '../checks.js'
import type { Journal, JournalRecord } from '../ports.js'
import { DIRECTORY_MODE, syncDirectory, unlessAbsent } from './disk.js'
import { Gate } from './gate.js'
import { SegmentedLog } from './segmented-log.js'

const SEGMENT_BYTES: number = 16 * 1024 * 1024
const CRAMPED_SEGMENT_BYTES: number = 32 * 1024
/** A log is built and taken apart under this name, so that it appears and goes in one rename. */
const SCRATCH = '.scratch'

/** Logs in an existing directory, which this object alone may use. */
export class FolderJournal implements Journal {
  readonly recordBytesMax: number = 8 * 1024 * 1024
  /** Set it while the disk is nearly full. Segments are then short, since a trim cannot free the last one. */
  isCramped = false
  readonly #directory: string
  readonly #segmentBytes: number
  readonly #gate = new Gate()
  readonly #opened = new Map<string, SegmentedLog>()
  /** The calls on one log take turns. A log has an entry only while it has calls. */
  readonly #turns = new Map<string, Limiter>()
  readonly #scratchTurns = new Limiter(1)

  /** A segment takes no more records once it has `segmentBytes`. */
  constructor(directory: string, { segmentBytes = SEGMENT_BYTES }: { readonly segmentBytes?: number } = {}) {
    this.#directory = resolve(directory)
    this.#segmentBytes = segmentBytes
  }

  create(log: string): Promise<void> {
    return this.#inTurn(log, async (path) => {
      if (this.#opened.has(log)) return
      if (!(await unlessAbsent(stat(path)))) {
        await this.#withScratch(async (scratch) => {
          await mkdir(scratch, DIRECTORY_MODE)
          await SegmentedLog.format(scratch)
          await rename(scratch, path)
        })
      }
      await syncDirectory(this.#directory)
    })
  }

  append(log: string, bytes: Buffer, position?: number): Promise<number | undefined> {
    return this.#withLog(log, (opened) => {
      checkRecord(log, bytes, this.recordBytesMax)
      return opened.append(bytes, position, this.isCramped ? CRAMPED_SEGMENT_BYTES : this.#segmentBytes)
    })
  }

  async *read(log: string, from: number): AsyncIterable<JournalRecord> {
    yield* await this.#withLog(log, (opened) => this.#whileOpen(log, opened, opened.read(from, opened.nextPosition)))
  }

  readAt(log: string, position: number): Promise<Buffer | undefined> {
    return this.#withLog(log, async (opened) => {
      if (position >= opened.nextPosition) return undefined
      for await (const { bytes } of opened.read(position, position + 1)) return Buffer.from(bytes)
      return undefined
    })
  }

  trim(log: string, position: number): Promise<void> {
    return this.#withLog(log, (opened) => opened.trim(position))
  }

  remove(log: string): Promise<void> {
    return this.#inTurn(log, async (path) => {
      const opened = this.#opened.get(log)
      this.#opened.delete(log)
      await opened?.close()
      await this.#withScratch(async (scratch) => {
        await unlessAbsent(rename(path, scratch))
        await syncDirectory(this.#directory)
        await rm(scratch, { recursive: true, force: true })
      })
    })
  }

  list(): Promise<string[]> {
    return this.#gate.run(this.#directory, async () => {
      const entries = await readdir(this.#directory, { withFileTypes: true })
      return entries.flatMap((entry) => (entry.isFile() || entry.name.includes('.') ? [] : [entry.name])).sort()
    })
  }

  async close(): Promise<void> {
    await this.#gate.close()
    await Promise.all([...this.#opened.values()].map((opened) => opened.close()))
  }

  /** The segments of a log that is removed under its reader are gone, not damaged. */
  async *#whileOpen(
    log: string,
    opened: SegmentedLog,
    records: AsyncIterable<JournalRecord>,
  ): AsyncIterable<JournalRecord> {
    try {
      yield* records
    } catch (error) {
      throw this.#opened.get(log) === opened ? error : logNotFound(log)
    }
  }

  #withLog<T>(log: string, use: (opened: SegmentedLog) => T | Promise<T>): Promise<T> {
    return this.#inTurn(log, async (path) => {
      const opened = this.#opened.get(log) ?? (await SegmentedLog.open(path))
      if (!opened) throw logNotFound(log)
      this.#opened.set(log, opened)
      return use(opened)
    })
  }

  #inTurn<T>(log: string, task: (path: string) => Promise<T>): Promise<T> {
    const path = `${this.#directory}/${log}`
    return this.#gate.run(path, async () => {
      checkLogName(log)
      const turns = this.#turns.get(log) ?? new Limiter(1)
      this.#turns.set(log, turns)
      try {
        return await turns.run(() => task(path))
      } finally {
        if (turns.running === 0 && this.#turns.get(log) === turns) this.#turns.delete(log)
      }
    })
  }

  #withScratch(use: (scratch: string) => Promise<void>): Promise<void> {
    return this.#scratchTurns.run(async () => {
      const scratch = join(this.#directory, SCRATCH)
      await rm(scratch, { recursive: true, force: true })
      await use(scratch)
    })
  }
}
