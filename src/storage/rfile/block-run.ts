// A run is adjacent data blocks that are read as one. What a block costs beyond its cells is then paid once for all.
import { sumOf } from '../../base/collections.js'
import type { RawBlock } from './block-decoder.js'
import { ByteReader } from './byte-reader.js'
import { snappyPieces } from './codec.js'
import type { FileAccess } from './file-access.js'
import { corrupt } from './format.js'
import type { IndexBlock } from './index-block.js'
import type { Layout } from './layout.js'

/** The entries of an index block from `first` up to but not including `end`. */
export interface Entries {
  readonly first: number
  readonly end: number
}

/** Checks and decompresses a run, whose stored bytes are `stored`. A CORRUPT from here may name the wrong block. */
export async function unpackRun(
  access: FileAccess,
  { blocks, codec }: Layout,
  leaf: IndexBlock,
  { first, end }: Entries,
  stored: Buffer,
): Promise<RawBlock[]> {
  const base = leaf.offset(first)
  const packed = []
  for (let entry = first; entry < end; entry++) {
    const region = leaf.region(entry)
    const bytes = stored.subarray(region.offset - base, region.offset - base + region.storedBytes)
    packed.push({ region, bytes, cells: leaf.cells(entry) })
  }
  // In a joined stream a damaged block could borrow bytes from its neighbour, so only a checksum can vouch for it.
  if (codec !== 'snappy' || !blocks.checksums) {
    return Promise.all(
      packed.map(async ({ region, bytes, cells }) => ({ raw: await blocks.unpack(bytes, region, codec), cells })),
    )
  }

  const streams: Buffer[] = []
  for (const { region, bytes } of packed) {
    blocks.checksums.verify(region.offset, bytes)
    const pieces = snappyPieces(new ByteReader(bytes, access.path, 'a block'), region.rawBytes)
    if (sumOf(pieces, (piece) => piece.rawBytes) !== region.rawBytes) throw corrupt(access.path, 'a block is short')
    for (const piece of pieces) streams.push(piece.packed)
  }
  const rawBytes = sumOf(packed, ({ region }) => region.rawBytes)
  const raw = await access.context.compressor.decompress('snappy', joinSnappy(streams, rawBytes), rawBytes)
  let at = 0
  return packed.map(({ region, cells }) => {
    at += region.rawBytes
    return { raw: raw.subarray(at - region.rawBytes, at), cells }
  })
}

/** A snappy stream is its length, 7 bits at a time, and then elements that refer only backwards and by distance. */
function joinSnappy(streams: readonly Buffer[], rawBytes: number): Buffer {
  const length: number[] = []
  let rest = rawBytes
  for (; rest > 0x7f; rest >>>= 7) length.push((rest & 0x7f) | 0x80)
  length.push(rest)
  const bodies = streams.map((stream) => {
    let at = 0
    while (stream[at]! > 0x7f) at++
    return stream.subarray(at + 1)
  })
  return Buffer.concat([Buffer.from(length), ...bodies])
}
