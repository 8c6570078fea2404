// A run is adjacent data blocks that are read as one. What a block costs beyond its cells is then paid once for all.
import { sumOf } from '../../base/collections.js'
import { viewOf } from '../../data/bytes.js'
import { type UnpackedBlock, wholeBlock } from './block-decoder.js'
import type { FileAccess } from './file-access.js'
import { type Region, SNAPPY_FRAME_BYTES } from './format.js'
import type { IndexBlock } from './index-block.js'
import type { Layout } from './layout.js'

/** The entries of an index block from `first` up to but not including `end`. */
export interface Entries {
  readonly first: number
  readonly end: number
}

export function regionsOf(leaf: IndexBlock, { first, end }: Entries): Region[] {
  const regions: Region[] = []
  for (let entry = first; entry < end; entry++) regions.push(leaf.region(entry))
  return regions
}

/** Checks and decompresses a run, whose stored bytes are `stored`. A CORRUPT from here may name the wrong block. */
export async function unpackRun(
  access: FileAccess,
  { blocks, codec }: Layout,
  leaf: IndexBlock,
  entries: Entries,
  stored: Buffer,
): Promise<UnpackedBlock[]> {
  const base = leaf.offset(entries.first)
  const regions = regionsOf(leaf, entries)
  const packedOf = ({ offset, storedBytes }: Region): Buffer =>
    stored.subarray(offset - base, offset - base + storedBytes)
  const { checksums } = blocks
  // In a joined stream a damaged block could borrow bytes from its neighbour, so only a checksum can vouch for it.
  const joined = codec === 'snappy' && checksums && joinSnappy(stored, regions)
  if (!joined) {
    return Promise.all(
      regions.map(async (region, at) =>
        wholeBlock(await blocks.unpack(packedOf(region), region, codec), leaf.cells(entries.first + at)),
      ),
    )
  }
  for (const region of regions) checksums.verify(region.offset, packedOf(region))
  const input = viewOf(await access.context.compressor.decompress('snappy', joined.stream, joined.rawBytes))
  let end = 0
  return regions.map(({ rawBytes }, at) => {
    end += rawBytes
    return { input, start: end - rawBytes, end, cells: leaf.cells(entries.first + at) }
  })
}

/**
 * One snappy stream for all the blocks, if each is a single stream as its region describes it. A stream is its length
 * and then elements that refer only backwards and by distance, so those of several can follow one another.
 */
function joinSnappy(stored: Buffer, regions: readonly Region[]): { stream: Buffer; rawBytes: number } | undefined {
  const total = sumOf(regions, (region) => region.rawBytes)
  const stream = Buffer.allocUnsafe(stored.length)
  stream.set(stored)
  let size = lengthBytes(total)
  let at = 0
  for (const { storedBytes, rawBytes } of regions) {
    const elements = at + SNAPPY_FRAME_BYTES + lengthBytes(rawBytes)
    const end = at + storedBytes
    if (elements > end || stored.readInt32BE(at) !== rawBytes) return undefined
    if (stored.readInt32BE(at + 4) !== storedBytes - SNAPPY_FRAME_BYTES) return undefined
    for (let byte = 0; byte < lengthBytes(rawBytes); byte++) {
      if (stored[at + SNAPPY_FRAME_BYTES + byte] !== lengthByte(rawBytes, byte)) return undefined
    }
    stream.copyWithin(size, elements, end)
    size += end - elements
    at = end
  }
  for (let byte = 0; byte < lengthBytes(total); byte++) stream[byte] = lengthByte(total, byte)
  return { stream: stream.subarray(0, size), rawBytes: total }
}

/** Snappy writes a length 7 bits at a time, the lowest first. */
function lengthBytes(length: number): number {
  return Math.ceil((32 - Math.clz32(length | 1)) / 7)
}

function lengthByte(length: number, byte: number): number {
  const rest = length >>> (7 * byte)
  return rest > 0x7f ? (rest & 0x7f) | 0x80 : rest
}
