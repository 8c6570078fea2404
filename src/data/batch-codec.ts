// A batch as it crosses the bus and lies in the journal. docs/formats.md has the layout.
import { MoraineError } from '../base/errors.js'
import { BatchBuilder } from './batch-builder.js'
import { EMPTY, viewOf } from './bytes.js'
import { CellBatch, Flag, Slot } from './cell-batch.js'

const HEADER_BYTES = 8
const CELL_FLAGS: number = Flag.Deleted | Flag.StartsMutation | Flag.NeedsTime
/** The cell's timestamp differs from the one before it, and follows. */
const HAS_TIME = 0x80
const DESCRIPTOR_BYTES_MIN = 6
const DESCRIPTOR_BYTES_USUAL: number = DESCRIPTOR_BYTES_MIN + 8

export function encodeBatch(batch: CellBatch): Buffer {
  return Buffer.concat(batchPieces(batch))
}

/** Only the batch's own cells are written, whatever else its buffer holds. If they lie side by side, none is copied. */
export function batchPieces(batch: CellBatch): Buffer[] {
  const payload = payloadOf(batch)
  const header = Buffer.allocUnsafe(HEADER_BYTES)
  header.writeUInt32BE(batch.count, 0)
  header.writeUInt32BE(payload.length, 4)
  return [header, payload, descriptorsOf(batch, payload.length)]
}

function payloadOf(batch: CellBatch): Buffer {
  const { index, count } = batch
  if (count === 0) return EMPTY
  const last = (count - 1) * Slot.Count
  let cell = 0
  while (cell < last && index[cell + Slot.End] === index[cell + Slot.Count]) cell += Slot.Count
  if (cell === last) return batch.bytes.subarray(index[0]!, index[last + Slot.End]!)
  const gathered = new BatchBuilder(batch.payloadBytes(), count)
  gathered.addBatch(batch)
  return gathered.build().bytes
}

function descriptorsOf({ index, count }: CellBatch, payloadBytes: number): Buffer {
  // A length takes a further byte only for a field of at least 128 bytes.
  const out = Buffer.allocUnsafe(count * DESCRIPTOR_BYTES_USUAL + Math.min(payloadBytes >>> 7, count * 20))
  const view = viewOf(out)
  let at = 0
  let high = 0
  let low = 0
  for (let cell = 0; cell < count * Slot.Count; cell += Slot.Count) {
    const hasTime = index[cell + Slot.TimeHigh] !== high || index[cell + Slot.TimeLow] !== low
    out[at++] = (index[cell + Slot.Flags]! & CELL_FLAGS) | (hasTime ? HAS_TIME : 0)
    for (let field = cell; field < cell + Slot.End; field++) {
      let length = index[field + 1]! - index[field]!
      for (; length > 0x7f; length >>>= 7) out[at++] = (length & 0x7f) | 0x80
      out[at++] = length
    }
    if (hasTime) {
      high = index[cell + Slot.TimeHigh]!
      low = index[cell + Slot.TimeLow]!
      view.setInt32(at, high)
      view.setInt32(at + 4, low)
      at += 8
    }
  }
  return out.subarray(0, at)
}

/** Checks every length, so the input may come from anyone. The batch shares its memory and has a fresh index. */
export function decodeBatch(encoded: Buffer): CellBatch {
  if (encoded.length < HEADER_BYTES) throw malformed('its header is cut short')
  const view = viewOf(encoded)
  const count = view.getUint32(0)
  const payloadEnd = HEADER_BYTES + view.getUint32(4)
  if (payloadEnd + count * DESCRIPTOR_BYTES_MIN > encoded.length) throw malformed('it is shorter than its header says')

  const index = new Int32Array(count * Slot.Count)
  let at = payloadEnd
  let offset = HEADER_BYTES
  let high = 0
  let low = 0
  for (let cell = 0; cell < index.length; cell += Slot.Count) {
    const flags = encoded[at++] ?? 0
    if ((flags & ~(CELL_FLAGS | HAS_TIME)) !== 0) throw malformed('a cell has unknown flags')
    for (let field = cell; field < cell + Slot.End; field++) {
      index[field] = offset
      let byte = encoded[at++] ?? 0
      offset += byte & 0x7f
      for (let scale = 0x80; byte > 0x7f; scale *= 0x80) {
        if (scale > 2 ** 28) throw malformed('a length is too long')
        byte = encoded[at++] ?? 0
        offset += (byte & 0x7f) * scale
      }
    }
    if (offset > payloadEnd) throw malformed('a cell runs past the end')
    if (flags & HAS_TIME) {
      if (at + 8 > encoded.length) throw malformed('a timestamp is cut short')
      high = view.getInt32(at)
      low = view.getInt32(at + 4)
      at += 8
    }
    index[cell + Slot.End] = offset
    index[cell + Slot.TimeHigh] = high
    index[cell + Slot.TimeLow] = low
    index[cell + Slot.Flags] = flags & CELL_FLAGS
  }
  if (at !== encoded.length || offset !== payloadEnd) throw malformed('its lengths do not add up')
  return new CellBatch(encoded, index, count, view)
}

function malformed(reason: string): MoraineError {
  return new MoraineError('INVALID_ARGUMENT', `Malformed cell batch: ${reason}`)
}
