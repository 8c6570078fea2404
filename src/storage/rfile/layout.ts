// What a file's meta blocks say about it: all that is kept of an open file.
import { newerFormat } from '../../base/errors.js'
import type { CellBatch } from '../../data/cell-batch.js'
import { type BloomIndex, parseBloomIndex } from './bloom.js'
import type { ByteReader } from './byte-reader.js'
import { type Codec, codecNamed } from './codec.js'
import { type BlockReader, type FilePorts, type MetaBlock, openContainer, type StoredFile } from './container-reader.js'
import type { FamilyCount } from './family-counter.js'
import {
  BLOOM,
  CONTAINER_INDEX,
  GROUPS_MAX,
  LISTED_ITEMS_MAX,
  type Region,
  RFILE_INDEX,
  RFILE_MAGIC,
  unsupported,
} from './format.js'
import { IndexBlock } from './index-block.js'

const VERSIONS: readonly number[] = [3, 4, 6, 7, 8]
const LISTED_ITEM_MEMORY_BYTES = 160
const GROUP_MEMORY_BYTES = 1536

export interface Group {
  /** Undefined for the default group. */
  readonly name: string | undefined
  /** Undefined if the writer gave up recording them. */
  readonly families: readonly FamilyCount[] | undefined
  /** A batch of one cell, or undefined if the group is empty. */
  readonly firstKey: CellBatch | undefined
  readonly dataBlocks: number
  readonly root: IndexBlock
}

export interface Layout {
  readonly version: number
  readonly containerVersion: string
  readonly codec: Codec
  readonly metaBlocks: readonly MetaBlock[]
  readonly groups: readonly Group[]
  readonly bloom: BloomIndex | undefined
  readonly blocks: BlockReader
  readonly memoryBytes: number
}

export async function readLayout(ports: FilePorts, file: StoredFile): Promise<Layout> {
  const { path } = file
  const { version: containerVersion, blocks, metaBlocks, readMeta } = await openContainer(ports, file)
  const blockList = await readMeta(CONTAINER_INDEX)
  const codec = codecNamed(blockList.string(), path)
  const regionCount = listedCount(blockList, blockList.fitting(blockList.size(), 3), 0)
  const regions = Array.from({ length: regionCount }, () => blockList.region())

  const input = await readMeta(RFILE_INDEX)
  const version = parseVersion(input, path)
  const groupCount = input.fitting(input.int32(), 1)
  if (groupCount > GROUPS_MAX) throw unsupported(path, `it has more than ${GROUPS_MAX} locality groups`)
  const groups: Group[] = []
  let families = 0
  while (groups.length < groupCount) {
    groups.push(parseGroup(input, version, regions, families))
    families += groups.at(-1)!.families?.length ?? 0
  }
  // Version 8 goes on with samples, which are only copies of cells.
  if (version < 8) input.expectEnd()

  const bloomInput = metaBlocks.some((block) => block.name === BLOOM) ? await readMeta(BLOOM) : undefined
  const bloom = bloomInput && parseBloomIndex(bloomInput, groupCount, path)
  const indexes = [...groups.map((group) => group.root), ...(bloom?.filters ?? [])]
  const memoryBytes =
    input.bytes.length +
    (bloomInput?.bytes.length ?? 0) +
    (blocks.checksums?.memoryBytes ?? 0) +
    (families + metaBlocks.length) * LISTED_ITEM_MEMORY_BYTES +
    indexes.reduce((bytes, index) => bytes + index.tableBytes + GROUP_MEMORY_BYTES, 0)
  return { version, containerVersion, codec, metaBlocks, groups, bloom, blocks, memoryBytes }
}

function parseVersion(input: ByteReader, path: string): number {
  if (input.int32() !== RFILE_MAGIC) throw input.fault('does not start as it should')
  const version = input.int32()
  const newest = VERSIONS.at(-1)!
  if (version > newest) throw newerFormat(`The file ${path}`, version, newest)
  if (!VERSIONS.includes(version)) {
    throw unsupported(path, `it has RFile version ${version}, and only ${VERSIONS.join(', ')} are known`)
  }
  return version
}

function parseGroup(input: ByteReader, version: number, regions: readonly Region[], earlierFamilies: number): Group {
  const name = input.bool() ? undefined : input.javaString()
  const startBlock = version < 8 ? input.int32() : 0
  const familyCount = input.int32()
  const families =
    familyCount === -1 && name === undefined
      ? undefined
      : Array.from({ length: listedCount(input, input.fitting(familyCount, 12), earlierFamilies) }, () => ({
          family: input.take(input.int32()),
          cells: input.int64(),
        }))
  const firstKey = input.bool() ? input.key() : undefined
  const dataBlocks = version < 6 ? undefined : input.int32()
  const root = version < 6 ? IndexBlock.parseFlat(input, version, regions, startBlock) : IndexBlock.parse(input)
  if ((firstKey === undefined) !== (root.count === 0)) throw input.fault('has a group that is both empty and not')
  return { name, families, firstKey, dataBlocks: dataBlocks ?? root.count, root }
}

function listedCount(input: ByteReader, count: number, earlier: number): number {
  if (earlier + count > LISTED_ITEMS_MAX) throw input.fault(`lists more than ${LISTED_ITEMS_MAX} items`)
  return count
}
