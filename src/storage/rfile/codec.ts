import { mapConcurrently } from '../../base/async.js'
import { hasCode } from '../../base/errors.js'
import { escapeBytes } from '../../data/bytes.js'
import type { Compressor } from '../../platform/ports.js'
import { ByteReader } from './byte-reader.js'
import { corrupt, type Region, SNAPPY_FRAME_BYTES, unsupported } from './format.js'

export const CODECS = ['gz', 'snappy', 'none'] as const
export type Codec = (typeof CODECS)[number]

/** Hadoop decodes a piece into a fixed buffer. This fits one of 64 KiB even when compression makes the piece longer. */
const SNAPPY_PIECE_BYTES: number = 52 * 1024
const SNAPPY_PIECES_AT_ONCE = 4

export function codecNamed(name: string, path: string): Codec {
  const codec = CODECS.find((known) => known === name)
  if (codec) return codec
  const shown = escapeBytes(Buffer.from(name.slice(0, 32)))
  throw unsupported(path, `it is compressed with "${shown}". Rewrite it with one of ${CODECS.join(', ')}`)
}

export async function compressBlock(compressor: Compressor, codec: Codec, raw: Buffer): Promise<Buffer> {
  if (codec === 'none') return raw
  if (codec === 'gz') return compressor.compress('deflate', raw)
  if (raw.length > 0 && raw.length <= SNAPPY_PIECE_BYTES) return snappyFrame(compressor, raw)
  const pieces: Buffer[] = []
  for (let at = 0; at < raw.length; at += SNAPPY_PIECE_BYTES) pieces.push(raw.subarray(at, at + SNAPPY_PIECE_BYTES))
  return Buffer.concat(await mapConcurrently(pieces, SNAPPY_PIECES_AT_ONCE, (piece) => snappyFrame(compressor, piece)))
}

async function snappyFrame(compressor: Compressor, piece: Buffer): Promise<Buffer> {
  const packed = await compressor.compress('snappy', piece)
  const frame = Buffer.allocUnsafe(SNAPPY_FRAME_BYTES + packed.length)
  frame.writeInt32BE(piece.length, 0)
  frame.writeInt32BE(packed.length, 4)
  frame.set(packed, SNAPPY_FRAME_BYTES)
  return frame
}

/** Gives exactly `region.rawBytes` bytes. */
export async function decompressBlock(
  compressor: Compressor,
  codec: Codec,
  stored: Buffer,
  region: Region,
  path: string,
): Promise<Buffer> {
  const what = `the block at offset ${region.offset}`
  const pieces = codec === 'snappy' ? snappyPieces(new ByteReader(stored, path, what), region.rawBytes) : []
  let raw = stored
  try {
    if (codec === 'gz') raw = await compressor.decompress('deflate', stored, Math.max(1, region.rawBytes))
    if (codec === 'snappy') {
      const parts = await mapConcurrently(pieces, SNAPPY_PIECES_AT_ONCE, (piece) =>
        compressor.decompress('snappy', piece.packed, piece.rawBytes),
      )
      raw = parts.length === 1 ? parts[0]! : Buffer.concat(parts)
    }
  } catch (error) {
    throw hasCode(error, 'CORRUPT') ? corrupt(path, `${what} does not decompress (${error.message})`, error) : error
  }
  if (raw.length !== region.rawBytes) throw corrupt(path, `${what} holds ${raw.length} bytes, not ${region.rawBytes}`)
  return raw
}

interface SnappyPiece {
  readonly packed: Buffer
  readonly rawBytes: number
}

/** Undoes Hadoop's framing: a frame's uncompressed length, then as many pieces as it takes to produce it. */
function snappyPieces(input: ByteReader, rawBytes: number): SnappyPiece[] {
  const pieces: SnappyPiece[] = []
  // Real pieces hold kilobytes. Without a bound, one block could cost millions of calls.
  const piecesMax = 1024 + rawBytes / 256
  let blockLeft = rawBytes
  while (input.remaining > 0) {
    let frameLeft = input.int32()
    blockLeft -= frameLeft
    while (frameLeft > 0) {
      const packed = input.take(input.int32())
      const piece = { packed, rawBytes: declaredLength(packed) }
      frameLeft -= piece.rawBytes
      if (piece.rawBytes === 0 || pieces.push(piece) > piecesMax) throw input.fault('has bad snappy pieces')
    }
    if (frameLeft < 0 || blockLeft < 0) throw input.fault('has bad snappy framing')
  }
  return pieces
}

/** Raw snappy starts with its uncompressed length, 7 bits at a time. 0 if that is unreadable. */
function declaredLength(packed: Buffer): number {
  let length = 0
  for (let at = 0; at < Math.min(5, packed.length); at++) {
    length += (packed[at]! & 0x7f) * 128 ** at
    if (packed[at]! < 0x80) return length
  }
  return 0
}
