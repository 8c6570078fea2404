import type { BatchBuilder } from '../../data/batch-builder.js'
import { decodeBatch, encodeBatch } from '../../data/batch-codec.js'
import { type CellBatch, Flag } from '../../data/cell-batch.js'
import { unpooledBuilder } from '../../storage/memtable-run.js'

/** A reader decodes at least a chunk, and a file's index has a line for each. */
const CHUNK_BYTES: number = 64 * 1024

/** Whole mutations, in the order in which they were applied. */
export interface Chunk {
  readonly mutations: number
  /** An encoded batch. */
  readonly bytes: Buffer
}

/** Mutations at the positions that follow `after`. */
export interface Stretch {
  readonly after: number
  readonly cells: CellBatch
}

/** The changes of the writes between two flushes. Its positions count from the last one before it. */
export class ChangeBuffer {
  /** How many positions it has taken. */
  count = 0
  /** The changes up to here are not kept. */
  lostThrough = 0
  /** When the newest was made. */
  lastAt = 0
  #chunks: Chunk[] = []
  #chunkBytes = 0
  #open: BatchBuilder | undefined
  #openMutations = 0

  get sizeBytes(): number {
    return this.#chunkBytes + (this.#open?.capacityBytes ?? 0)
  }

  /** `at` is undefined if the feed was off. */
  add(cells: CellBatch, at: number | undefined): void {
    if (at === undefined) {
      this.#skip()
      return
    }
    let mutations = 0
    for (let cell = 0; cell < cells.count; cell++) if (cells.has(cell, Flag.StartsMutation)) mutations++
    this.count += mutations
    this.lastAt = Math.max(this.lastAt, at)
    const bytes = cells.payloadBytes()
    if (bytes >= CHUNK_BYTES) {
      this.#seal()
      this.#keep(mutations, cells)
      return
    }
    this.#open ??= unpooledBuilder(bytes, cells.count)
    this.#open.addBatch(cells)
    this.#openMutations += mutations
    if (this.#open.capacityBytes >= 2 * CHUNK_BYTES) this.#seal()
  }

  /** For a flush, after which nothing is added. */
  chunks(): readonly Chunk[] {
    this.#seal()
    return this.#chunks
  }

  /** From the chunk that holds the position after `position`, for about `bytesMax`. */
  read(position: number, bytesMax: number): Stretch[] {
    const found: Stretch[] = []
    let after = this.count - this.#openMutations
    // Most readers are at the end.
    let first = this.#chunks.length
    while (first > 0 && after > position) after -= this.#chunks[--first]!.mutations
    let bytes = 0
    for (const chunk of this.#chunks.slice(first)) {
      found.push({ after, cells: decodeBatch(chunk.bytes) })
      after += chunk.mutations
      bytes += chunk.bytes.length
      if (bytes >= bytesMax) return found
    }
    return this.#open ? [...found, { after, cells: this.#open.build() }] : found
  }

  /** No reader can get past a write that is not kept, so what came before is of no use. */
  #skip(): void {
    this.lostThrough = ++this.count
    if (this.sizeBytes === 0) return
    this.#chunks = []
    this.#chunkBytes = 0
    this.#open = undefined
    this.#openMutations = 0
  }

  #seal(): void {
    if (this.#open) this.#keep(this.#openMutations, this.#open.build())
    this.#open = undefined
    this.#openMutations = 0
  }

  #keep(mutations: number, cells: CellBatch): void {
    const bytes = encodeBatch(cells)
    this.#chunks.push({ mutations, bytes })
    this.#chunkBytes += bytes.length
  }
}
