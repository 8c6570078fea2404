import { readdir, readFile, rename, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { ignore } from '../../base/async.js'
import { MoraineError } from '../../base/errors.js'
import type { JournalRecord } from '../ports.js'
import { damaged, diskError, FILE_MODE, missing, syncDirectory, unlessAbsent } from './disk.js'
import { FrameReader } from './frames.js'
import { RecordFile } from './record-file.js'

const SEGMENT_NAME = /^(\d{16})\.segment$/
const SPAN_NAME = /^(\d+)-(\d+)\.span$/

const segmentName = (first: number): string => `${String(first).padStart(16, '0')}.segment`
const spanName = (segments: readonly number[]): string => `${segments[0]}-${segments.at(-1)}.span`

/**
 * One log: a directory of segments, each named after its first position. An empty file's name says which segments are
 * the first and the last, so that a lost one is told from a trimmed one. A rename works on a full disk, and so does a
 * trim. Await each append, trim or close before the next; reads may overlap them.
 */
export class SegmentedLog {
  readonly #directory: string
  /** The first position of each segment, in order. */
  #segments: readonly number[]
  #tail: RecordFile

  private constructor(directory: string, segments: readonly number[], tail: RecordFile) {
    this.#directory = directory
    this.#segments = segments
    this.#tail = tail
  }

  /** Makes an empty directory into an empty log. */
  static async format(directory: string): Promise<void> {
    await writeFile(join(directory, spanName([1])), '', { mode: FILE_MODE })
    await RecordFile.write(join(directory, segmentName(1)), 'MRNJ')
    await syncDirectory(directory)
  }

  /** Undefined if the directory is absent. */
  static async open(directory: string): Promise<SegmentedLog | undefined> {
    const names = await unlessAbsent(readdir(directory))
    if (!names) return undefined
    const spans = names.flatMap((name) => (SPAN_NAME.test(name) ? [SPAN_NAME.exec(name)!] : []))
    if (spans.length !== 1) {
      throw new MoraineError('CORRUPT', `The log in ${directory} has ${spans.length} .span files instead of one`)
    }
    const [first, last] = [Number(spans[0]![1]), Number(spans[0]![2])]
    const found = names.flatMap((name) => (SEGMENT_NAME.test(name) ? [Number.parseInt(name, 10)] : []))
    for (const end of [first, last]) if (!found.includes(end)) throw missing(join(directory, segmentName(end)))
    // A killed process may have renamed the span without syncing it.
    await syncDirectory(directory)
    for (const trimmed of found.filter((start) => start < first)) await rm(join(directory, segmentName(trimmed)))
    const segments = found.filter((start) => start >= first && start <= last).sort((left, right) => left - right)
    const tail = await RecordFile.open(join(directory, segmentName(last)), 'MRNJ', last)
    return new SegmentedLog(directory, segments, tail)
  }

  get nextPosition(): number {
    this.#tail.checkSound()
    return this.#tail.nextPosition
  }

  /** A segment takes no more records once it has `segmentBytes`. */
  async append(bytes: Buffer, position: number | undefined, segmentBytes: number): Promise<number | undefined> {
    const next = this.nextPosition
    if (position !== undefined && position !== next) return undefined
    if (this.#tail.sizeBytes >= segmentBytes && next > this.#segments.at(-1)!) await this.#startSegment(next)
    return this.#tail.append(bytes, segmentBytes)
  }

  /** The records from `from` up to but not including `end`, less those that are trimmed meanwhile. */
  async *read(from: number, end: number): AsyncGenerator<JournalRecord> {
    const segments = this.#segments
    for (const [index, first] of segments.entries()) {
      const stop = Math.min(segments[index + 1] ?? end, end)
      if (stop > Math.max(from, first)) yield* this.#readSegment(first, from, stop)
    }
  }

  async trim(position: number): Promise<void> {
    const keepFrom = Math.min(position, this.nextPosition - 1)
    const count = this.#segments.findLastIndex((first) => first <= keepFrom)
    if (count <= 0) return
    const dropped = this.#segments.slice(0, count)
    await this.#setSegments(this.#segments.slice(count))
    for (const first of dropped) await rm(this.#pathOf(first), { force: true })
  }

  close(): Promise<void> {
    return this.#tail.close()
  }

  async *#readSegment(first: number, from: number, stop: number): AsyncGenerator<JournalRecord> {
    const path = this.#pathOf(first)
    const contents = await unlessAbsent(readFile(path)).catch((error) => Promise.reject(diskError(path, error)))
    if (!contents) {
      if (first < this.#segments[0]!) return
      throw missing(path)
    }
    const reader = new FrameReader(path, 'MRNJ', contents, first)
    for (const record of reader.records()) {
      if (record.position >= from) yield record
      // What follows may be an append in progress.
      if (reader.nextPosition === stop) return
    }
    const next = reader.nextPosition
    throw damaged(path, `it ends before record ${next}. It was cut short, or ${this.#pathOf(next)} is missing`)
  }

  /** A segment counts only once the span names it, so one that a crash leaves half made is never read. */
  async #startSegment(first: number): Promise<void> {
    const path = this.#pathOf(first)
    let tail: RecordFile | undefined
    try {
      await RecordFile.write(path, 'MRNJ')
      tail = await RecordFile.open(path, 'MRNJ', first)
      await syncDirectory(this.#directory)
      await this.#setSegments([...this.#segments, first])
    } catch (error) {
      await tail?.close()
      if (this.#segments.at(-1) !== first) await rm(path, { force: true }).catch(ignore)
      throw diskError(path, error)
    }
    const full = this.#tail
    this.#tail = tail
    await full.close()
  }

  async #setSegments(segments: readonly number[]): Promise<void> {
    await rename(join(this.#directory, spanName(this.#segments)), join(this.#directory, spanName(segments)))
    this.#segments = segments
    await syncDirectory(this.#directory).catch((error) => Promise.reject(this.#tail.fail(error)))
  }

  #pathOf(first: number): string {
    return join(this.#directory, segmentName(first))
  }
}
