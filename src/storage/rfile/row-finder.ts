// Finds one row in a data block without decoding the others. Everything here is synchronous, so one workspace serves all.
import { BatchBuilder } from '../../data/batch-builder.js'
import { bisect, compareCellToKey } from '../../data/batch-search.js'
import { copySpan, viewOf } from '../../data/bytes.js'
import { CellBatch, Flag, Slot } from '../../data/cell-batch.js'
import { Range } from '../../data/range.js'
import { readVLong, type Words } from '../../data/varint.js'
import { BLOCK_BYTES_MAX, CellFlag, ExtendedFlag, SNAPPY_FRAME_BYTES } from './format.js'
import { type Marks, RAW_BLOCK_BYTES_MAX, type RawBlock } from './raw-block.js'
import { SMALL_BLOCK_BYTES_MAX } from './small-block.js'
import { SnappyDecoder } from './snappy.js'

/** Between the bytes of two fields lie at most the flags and two lengths, or a timestamp and a length. */
const FRAMING_BYTES_MAX = 32
const DECODE_STEP_BYTES = 256
const CELLS_PER_MARK = 32
/** Each byte of a cell is spelt out somewhere in its block, so neither a field nor a cell is longer than the block. */
const FIELD_BYTES: number = RAW_BLOCK_BYTES_MAX
/** The key fields at hand, each at its slot times `FIELD_BYTES`. */
const fieldBytes: Buffer = Buffer.allocUnsafeSlow(Slot.Value * FIELD_BYTES)
const fields: DataView = viewOf(fieldBytes)
const lengths: Int32Array = new Int32Array(Slot.Value)
const found: CellBatch = new CellBatch(Buffer.allocUnsafeSlow(FIELD_BYTES), new Int32Array(Slot.Count), 1)
const snappy: SnappyDecoder = new SnappyDecoder(SMALL_BLOCK_BYTES_MAX)
const words: Words = { high: 0, low: 0 }

/** `passed`: the block has a cell beyond the range, so no later block need be read. */
export type Finding = 'passed' | 'exhausted' | 'malformed'

/**
 * Adds the block's cells within `range`, for which `isLookUp` must hold. It checks lengths but not the order of keys, so
 * the block must have passed a checksum.
 */
export function findRow(block: RawBlock, range: Range, out: BatchBuilder): Finding {
  return walkChecked(block, range, out, undefined)
}

/** For a block that is not compressed. Undefined if it is malformed. */
export function markBlock(block: RawBlock): Marks | undefined {
  const keys = new BatchBuilder()
  const ends: number[] = []
  if (walkChecked(block, Range.exact(''), keys, ends) === 'malformed') return undefined
  const exact = new BatchBuilder(keys.sizeBytes, keys.count, Buffer.allocUnsafeSlow)
  exact.addBatch(keys.build())
  return { keys: exact.build(), ends: Int32Array.from(ends) }
}

function walkChecked(block: RawBlock, range: Range, out: BatchBuilder, markEnds: number[] | undefined): Finding {
  try {
    if (block.isSnappy) snappy.begin(block.view, block.start + SNAPPY_FRAME_BYTES, block.end, block.rawBytes)
    return walk(block, range, out, markEnds)
  } catch (error) {
    if (error instanceof RangeError) return 'malformed'
    throw error
  }
}

/** Makes the raw bytes up to `at` ready, with the framing that follows. Returns how far it need not be asked again. */
function decodeTo(at: number, end: number): number {
  const ready = snappy.decodeTo(at + DECODE_STEP_BYTES)
  return ready === end ? end : ready - FRAMING_BYTES_MAX
}

/** Given `markEnds`, it seeks no row. It adds the key of every so many cells, and notes where each of those ends. */
function walk(block: RawBlock, range: Range, out: BatchBuilder, markEnds: number[] | undefined): Finding {
  const { isSnappy, marks } = block
  const bytes = isSnappy ? snappy.bytes : block.bytes
  const view = isSnappy ? snappy.view : block.view
  const start = isSnappy ? 0 : block.start
  const end = start + block.rawBytes
  const row = range.start!.row
  const isWholeRow = range.start!.opensRow && range.end!.row.length > row.length
  let ready = isSnappy ? 0 : end
  // The row at hand is not put together. It is enough to know how much of it matches the one sought.
  let matched = 0
  let isSought = false
  let high = 0
  let low = 0
  let at = start
  for (let field = 0; field < Slot.Value; field++) lengths[field] = 0
  const mark = marks ? lastMarkBefore(marks.keys, range) : -1
  if (marks && mark >= 0) {
    matched = resume(marks.keys, mark, row)
    isSought = matched === row.length
    high = marks.keys.index[mark * Slot.Count + Slot.TimeHigh]!
    low = marks.keys.index[mark * Slot.Count + Slot.TimeLow]!
    at = marks.ends[mark]!
  }
  for (let cell = 1; at < end; cell++) {
    if (at >= ready) ready = decodeTo(at, end)
    const flags = view.getUint8(at++)
    if (at === start + 1 && flags & 0x0f) return 'malformed'
    const extended = flags & CellFlag.Extended ? view.getUint8(at++) : 0
    for (let field = 0, changed = ~flags & 0x0f; changed !== 0; field++, changed >>= 1) {
      if ((changed & 1) === 0) continue
      let shared = 0
      if (extended & (1 << field)) {
        shared = view.getInt8(at++)
        if (shared < 0) {
          at = readVLong(view, at - 1, words)
          shared = words.high === 0 ? words.low : -1
        }
      }
      let rest = view.getInt8(at++)
      if (rest < 0) {
        at = readVLong(view, at - 1, words)
        rest = words.high === 0 ? words.low : -1
      }
      if (shared < 0 || shared > lengths[field]! || rest < 0 || rest > end - at) return 'malformed'
      if (at + rest > ready) ready = decodeTo(at + rest, end)
      const length = shared + rest
      lengths[field] = length
      if (field !== Slot.Row || markEnds) copySpan(view, at, at + rest, fields, field * FIELD_BYTES + shared)
      else if (shared <= matched) {
        const common = Math.min(length, row.length)
        const shift = at - shared
        matched = shared
        while (matched < common && bytes[shift + matched] === row[matched]) matched++
        const order = matched < common ? bytes[shift + matched]! - row[matched]! : length - row.length
        if (order > 0) return 'passed'
        isSought = order === 0
      }
      at += rest
    }

    if (!(flags & CellFlag.SameTime)) {
      at = readVLong(view, at, words)
      if (extended & ExtendedFlag.TimeDifference) {
        const sum = (low + words.low) | 0
        high = (high + words.high + (sum >>> 0 < low >>> 0 ? 1 : 0)) | 0
        low = sum
      } else {
        high = words.high
        low = words.low
      }
    }
    const valueBytes = view.getInt32(at)
    at += 4
    if (valueBytes < 0 || valueBytes > end - at) return 'malformed'
    const valueStart = at
    at += valueBytes
    if (markEnds ? cell % CELLS_PER_MARK !== 0 : !isSought) continue
    if (at > ready) ready = decodeTo(at, end)
    assemble(markEnds ? fieldBytes : row, view, valueStart, markEnds ? valueStart : at)
    found.index[Slot.TimeHigh] = high
    found.index[Slot.TimeLow] = low
    found.index[Slot.Flags] = flags & CellFlag.Deleted ? Flag.Deleted : 0
    if (!isWholeRow && compareCellToKey(found, 0, range.end!) >= 0) return 'passed'
    if (isWholeRow || compareCellToKey(found, 0, range.start!) >= 0) out.addCell(found, 0)
    if (out.sizeBytes > BLOCK_BYTES_MAX) return 'malformed'
    markEnds?.push(at)
  }
  return 'exhausted'
}

function lastMarkBefore(keys: CellBatch, range: Range): number {
  return bisect(0, keys.count, (mark) => compareCellToKey(keys, mark, range.start!) >= 0) - 1
}

/** Makes the mark's key the one at hand. Returns how much of its row matches `row`, which it is not after. */
function resume({ bytes, view, index }: CellBatch, mark: number, row: Buffer): number {
  const at = mark * Slot.Count
  for (let field = 0; field < Slot.Value; field++) {
    lengths[field] = index[at + field + 1]! - index[at + field]!
    if (field !== Slot.Row) copySpan(view, index[at + field]!, index[at + field + 1]!, fields, field * FIELD_BYTES)
  }
  let matched = 0
  while (matched < lengths[Slot.Row]! && bytes[index[at]! + matched] === row[matched]) matched++
  return matched
}

/** Puts the cell at hand into `found`, but for its timestamp and flags. */
function assemble(row: Buffer, block: DataView, valueStart: number, valueEnd: number): void {
  const { bytes, view, index } = found
  let size = 0
  for (; size < lengths[Slot.Row]!; size++) bytes[size] = row[size]!
  for (let field: number = Slot.Family; field < Slot.Value; field++) {
    index[field] = size
    copySpan(fields, field * FIELD_BYTES, field * FIELD_BYTES + lengths[field]!, view, size)
    size += lengths[field]!
  }
  copySpan(block, valueStart, valueEnd, view, size)
  index[Slot.Value] = size
  index[Slot.End] = size + valueEnd - valueStart
}
