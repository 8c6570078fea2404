import * as Schema from 'effect/Schema'
import { jsonCodec } from '../base/codec.js'
import { decodeFrame, framePieces } from '../base/frame.js'
import { batchPieces, decodeBatch } from '../data/batch-codec.js'
import type { CellBatch } from '../data/cell-batch.js'
import { RoundId, RoundResult } from '../metadata/saved-writers.js'

const Header = Schema.Struct({
  round: RoundId,
  /** The tablet's last timestamp after this write. */
  time: Schema.Int,
  /** Set if the table's change feed was on: the time from which the retention counts. */
  changedAt: Schema.optional(Schema.Int),
  ...RoundResult.fields,
})
const header = jsonCodec(Header, 'An entry of a log', 'CORRUPT')

/** A tablet's only event: its part of a writer's round. The cells have their timestamps. */
export type WriteEvent = typeof Header.Type & { readonly cells: CellBatch }

export function encodeWriteEvent({ cells, round, time, changedAt, rejections, totals }: WriteEvent): Buffer[] {
  // The header is plain JSON already, and to run it through its schema would be a tenth of a small write.
  const json: typeof Header.Encoded = { round, time, changedAt, rejections, totals }
  return framePieces(json, [batchPieces(cells)])
}

export function decodeWriteEvent(bytes: Buffer): WriteEvent {
  const frame = decodeFrame(bytes)
  return { ...header.decode(frame.header), cells: decodeBatch(frame.parts[0]!) }
}
