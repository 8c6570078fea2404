// What the layers of a stack are made of.
import { clipBatch } from '../data/batch-search.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import { Key } from '../data/key.js'
import { Range } from '../data/range.js'
import type { CellIterator, FamilySelection } from './iterator.js'

/** Synchronous work on a stream of batches. Each seek gets a new one, so it may keep state between batches. */
export interface Stage {
  /** May give an empty batch. */
  push(batch: CellBatch): CellBatch
  /** What was held back, at the end of the range. */
  finish?(): CellBatch | undefined
}

/** Runs a stage over `source`. A seek for which there is no stage passes the batches straight through. */
export function layer(source: CellIterator, stageFor: (families: FamilySelection) => Stage | undefined): CellIterator {
  return new Layer(source, stageFor)
}

/** A stage that keeps the cells that `keep` accepts. It is asked once about each cell, in order. */
export function keeping(keep: (batch: CellBatch, cell: number) => boolean): Stage {
  return { push: (batch) => keepCells(batch, keep) }
}

/** Gives the same batch if nothing is dropped, and never copies bytes. The cells before `from` are kept unasked. */
export function keepCells(batch: CellBatch, keep: (batch: CellBatch, cell: number) => boolean, from = 0): CellBatch {
  let cell = from
  while (cell < batch.count && keep(batch, cell)) cell++
  if (cell === batch.count) return batch
  const kept = new Int32Array(batch.count)
  let count = 0
  for (; count < cell; count++) kept[count] = count
  for (cell++; cell < batch.count; cell++) if (keep(batch, cell)) kept[count++] = cell
  return batch.select(kept, count)
}

/** Equal row, family, qualifier and visibility. */
export function sameColumn(a: CellBatch, aCell: number, b: CellBatch, bCell: number): boolean {
  const left = aCell * Slot.Count
  const right = bCell * Slot.Count
  const start = a.index[left]!
  const shift = b.index[right]! - start
  for (let slot: number = Slot.Family; slot <= Slot.Value; slot++) {
    if (a.index[left + slot]! + shift !== b.index[right + slot]) return false
  }
  const end = a.index[left + Slot.Value]!
  let at = start
  for (; at + 4 <= end; at += 4) if (a.view.getInt32(at, true) !== b.view.getInt32(at + shift, true)) return false
  for (; at < end; at++) if (a.bytes[at] !== b.bytes[at + shift]) return false
  return true
}

/**
 * For an iterator whose output depends on the rest of a column: moves the start of a seek, or both its ends, out to the
 * edge of the column, and clips what comes back.
 */
export function widened(source: CellIterator, ends: 'start' | 'both'): CellIterator {
  let asked: Range | undefined
  const clipped = layer(source, () => {
    const range = asked
    return range && { push: (batch) => clipBatch(batch, range) }
  })
  return {
    seek(range: Range, families: FamilySelection): void {
      const wide = widen(range, ends)
      asked = wide === range ? undefined : range
      clipped.seek(wide, families)
    },
    nextBatch: () => clipped.nextBatch(),
  }
}

function widen(range: Range, ends: 'start' | 'both'): Range {
  const { start, end, startInclusive, endInclusive } = range
  const early = start && !(startInclusive && start.opensColumn) ? Key.first(start) : undefined
  const late = ends === 'both' && end && (endInclusive || !end.opensColumn) ? end.following('visibility') : undefined
  if (!early && !late) return range
  return new Range(early ?? start, late ?? end, { endInclusive: endInclusive && !late })
}

class Layer implements CellIterator {
  readonly #source: CellIterator
  readonly #stageFor: (families: FamilySelection) => Stage | undefined
  #stage: Stage | undefined
  #ended = false

  constructor(source: CellIterator, stageFor: (families: FamilySelection) => Stage | undefined) {
    this.#source = source
    this.#stageFor = stageFor
  }

  seek(range: Range, families: FamilySelection): void {
    this.#stage = this.#stageFor(families)
    this.#ended = false
    this.#source.seek(range, families)
  }

  nextBatch(): Promise<CellBatch | undefined> {
    return this.#stage ? this.#pull(this.#stage) : this.#source.nextBatch()
  }

  async #pull(stage: Stage): Promise<CellBatch | undefined> {
    while (!this.#ended) {
      const input = await this.#source.nextBatch()
      this.#ended = !input
      const output = input ? stage.push(input) : stage.finish?.()
      if (output && output.count > 0) return output
    }
    return undefined
  }
}
