// Runs of cells whose keys agree down to some field: rows, families within a row, and so on.
import { invalidArgument } from '../../base/errors.js'
import { BatchBuilder } from '../../data/batch-builder.js'
import { gallop } from '../../data/batch-search.js'
import { type CellBatch, compareFields, type Field, Slot } from '../../data/cell-batch.js'
import { Key, type KeyDepth } from '../../data/key.js'
import { Range } from '../../data/range.js'
import type { CellIterator } from '../iterator.js'
import { layer, type Stage } from '../layer.js'

export type GroupDepth = Exclude<KeyDepth, 'timestamp'>

const DEPTHS: readonly GroupDepth[] = ['row', 'family', 'qualifier', 'visibility']
/** What a buffered cell costs beside its bytes. */
const CELL_INDEX_BYTES: number = Slot.Count * Int32Array.BYTES_PER_ELEMENT
/** Whatever the option says. */
const BUFFER_BYTES_MAX = 256 * 1024 * 1024

export function sameGroup(a: CellBatch, aCell: number, b: CellBatch, bCell: number, depth: GroupDepth): boolean {
  for (let field = 0; compareFields(a, aCell, b, bCell, field as Field) === 0; field++)
    if (DEPTHS[field] === depth) return true
  return false
}

/** The position after the last cell of the batch that is in the group of `start`. */
export function groupEnd(batch: CellBatch, start: number, depth: GroupDepth): number {
  return gallop(start + 1, batch.count, (cell) => !sameGroup(batch, start, batch, cell, depth))
}

function groupStart(key: Key, depth: GroupDepth): Key {
  const kept = DEPTHS.slice(0, DEPTHS.indexOf(depth) + 1)
  return Key.first({ row: key.row, ...Object.fromEntries(kept.map((field) => [field, key[field]])) })
}

/** Moves both ends out to the edges of their groups. */
export function wholeGroups({ start, end, endInclusive }: Range, depth: GroupDepth): Range {
  const atEdge = end && !endInclusive && Key.compare(end, groupStart(end, depth)) === 0
  return new Range(start && groupStart(start, depth), atEdge ? end : end?.following(depth), { endInclusive: false })
}

/** Takes one group after another, each in one or more parts. */
export interface GroupReader {
  add(part: CellBatch): void
  /** `first` holds the group's first cell, at position 0. */
  close(first: CellBatch, output: BatchBuilder): void
}

export function grouped(source: CellIterator, depth: GroupDepth, readerFor: () => GroupReader): CellIterator {
  return layer(source, (): Stage => {
    const reader = readerFor()
    let first: CellBatch | undefined
    return {
      push(batch): CellBatch {
        const output = new BatchBuilder()
        for (let start = 0, end = 0; start < batch.count; start = end) {
          end = groupEnd(batch, start, depth)
          const part = batch.slice(start, end)
          if (first && !sameGroup(first, 0, part, 0, depth)) {
            reader.close(first, output)
            first = undefined
          }
          first ??= part
          reader.add(part)
        }
        return output.build()
      },
      finish(): CellBatch {
        const output = new BatchBuilder()
        if (first) reader.close(first, output)
        return output.build()
      },
    }
  })
}

export function checkBuffer(buffer: BatchBuilder, depth: GroupDepth, bytesMax: number): void {
  const limit = Math.min(bytesMax, BUFFER_BYTES_MAX)
  if (buffer.sizeBytes + buffer.count * CELL_INDEX_BYTES <= limit) return
  throw invalidArgument(
    `A ${depth} is larger than the ${limit} bytes that may be held in memory; fetch fewer columns, or raise maxBufferSize (at most 256M)`,
  )
}
