import type { CellSource } from '../iterators/iterator.js'
import type { SavedWriters } from '../metadata/saved-writers.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import type { LogMark } from '../storage/log/log-writer.js'
import { Memtable } from '../storage/memtable.js'
import type { Run } from '../storage/memtable-run.js'
import { ChangeBuffer } from './changes/change-buffer.js'
import { TabletTime } from './tablet-time.js'
import type { WriteEvent } from './write-event.js'
import { type MemoryLimits, WriterMemory } from './writer-memory.js'

/** The events between two flushes. */
interface Generation {
  readonly memtable: Memtable
  readonly changes: ChangeBuffer
  /** Where the first of them lies in this server's log. Replayed events have no mark. */
  firstMark?: LogMark | undefined
}

/** A generation on its way to a file, with the rest of the tablet's state at the moment when it was closed. */
export interface Frozen extends Generation {
  readonly events: number
  readonly logPosition: number
  readonly time: number
  readonly writers: SavedWriters
}

/** All that a tablet holds beyond its files. It changes only through `apply`, live and in replay alike. */
export class TabletState {
  readonly time: TabletTime
  readonly writers: WriterMemory
  #active: Generation | undefined
  #frozen: Frozen | undefined
  #events = 0
  #flushedEvents = 0

  constructor(record: TabletRecord, limits: MemoryLimits) {
    this.time = new TabletTime(record.time)
    this.writers = new WriterMemory(record.writers, limits)
  }

  /** How many events have been applied, and how many of those are in files. */
  get events(): number {
    return this.#events
  }

  get flushedEvents(): number {
    return this.#flushedEvents
  }

  get activeBytes(): number {
    return bytesOf(this.#active)
  }

  /** What the cells in memory count for in a storage quota. */
  get filledBytes(): number {
    return (this.#active?.memtable.filledBytes ?? 0) + (this.#frozen?.memtable.filledBytes ?? 0)
  }

  get memoryBytes(): number {
    return this.activeBytes + bytesOf(this.#frozen)
  }

  get memoryCells(): number {
    return (this.#active?.memtable.count ?? 0) + (this.#frozen?.memtable.count ?? 0)
  }

  get oldestUnflushed(): LogMark | undefined {
    return this.#frozen?.firstMark ?? this.#active?.firstMark
  }

  apply(event: WriteEvent, mark?: LogMark): void {
    this.#active ??= { memtable: new Memtable(), changes: new ChangeBuffer() }
    this.#active.firstMark ??= mark
    this.#active.memtable.append(event.cells)
    if (event.cells.count > 0) this.#active.changes.add(event.cells, event.changedAt)
    this.time.observe(event.time)
    this.writers.record(event.round, event)
    this.#events++
  }

  /** Oldest first. */
  changeBuffers(): ChangeBuffer[] {
    return [this.#frozen, this.#active].flatMap((generation) => generation?.changes ?? [])
  }

  /** Snapshots of the cells in memory, newest first. */
  sources(): CellSource[] {
    return [this.#active, this.#frozen].flatMap((generation) => generation?.memtable.snapshot() ?? [])
  }

  /** The cells in memory, newest first, for use in this turn. Given a row, those of other rows may be left out. */
  runs(row: Buffer | undefined): readonly Run[] {
    const active = this.#active?.memtable.runs(row) ?? []
    return this.#frozen ? [...active, ...this.#frozen.memtable.runs(row)] : active
  }

  /** Closes the active generation, unless an earlier flush failed and left its own to be tried again. */
  freeze(logPosition: number): Frozen | undefined {
    if (!this.#frozen && this.#active) {
      this.#frozen = {
        ...this.#active,
        events: this.#events,
        logPosition,
        time: this.time.last,
        writers: this.writers.save(),
      }
      this.#active = undefined
    }
    return this.#frozen
  }

  /** The frozen generation is now among the tablet's files. */
  releaseFrozen(): void {
    this.#flushedEvents = this.#frozen!.events
    this.#frozen = undefined
  }
}

function bytesOf(generation: Generation | undefined): number {
  return generation ? generation.memtable.sizeBytes + generation.changes.sizeBytes : 0
}
