import { MoraineError } from '../../base/errors.js'
import { type CellBatch, compareKeys, Slot } from '../../data/cell-batch.js'
import { Range } from '../../data/range.js'
import { BlockCache } from '../block-cache.js'
import { BlockDecoder } from './block-decoder.js'
import type { FilePorts, StoredFile } from './container-reader.js'
import { FileAccess } from './file-access.js'
import { BLOCK_BYTES_MAX, corrupt, type Region } from './format.js'
import { GroupIterator } from './group-iterator.js'
import type { IndexBlock } from './index-block.js'
import type { Group, Layout } from './layout.js'
import { SmallBlocks } from './small-block.js'

export interface FileContents {
  readonly cells: number
  readonly firstRow: Buffer
  readonly lastRow: Buffer
}

/** Adds up what a scan would hold at once: for each group, its largest block of data and of each index level. */
class MeteredAccess extends FileAccess {
  #largest = new Map<number, number>()
  #heldBytes = 0
  bytesMax: number = BLOCK_BYTES_MAX

  nextGroup(): void {
    this.#largest = new Map()
  }

  hold(level: number, bytes: number): void {
    const before = this.#largest.get(level) ?? 0
    if (bytes <= before) return
    this.#largest.set(level, bytes)
    this.#heldBytes += bytes - before
    if (this.#heldBytes <= this.bytesMax) return
    throw new MoraineError(
      'TOO_LARGE',
      `Reading the file ${this.path} would hold more than ${this.bytesMax} bytes of its blocks at once`,
    )
  }

  override async loadIndex(layout: Layout, region: Region, isAhead?: boolean): Promise<IndexBlock> {
    const block = await super.loadIndex(layout, region, isAhead)
    this.hold(block.level, region.rawBytes + block.tableBytes)
    return block
  }
}

const DATA_LEVEL = -1

/**
 * Reads every cell of a file that nobody vouches for, one group at a time, and checks all that scans rely on. Gives
 * undefined for a file without cells.
 */
export async function verifyFile(
  ports: FilePorts,
  file: StoredFile,
  pace: () => Promise<void> | undefined,
  heldBytesMax: number = BLOCK_BYTES_MAX,
): Promise<FileContents | undefined> {
  const none = new BlockCache(() => 0)
  const caches = { dataCache: none, indexCache: new BlockCache(() => 0), smallBlocks: new SmallBlocks(none) }
  const context = { volume: ports.volume, compressor: ports.compressor, decoder: new BlockDecoder(), ...caches }
  const access = new MeteredAccess(context, file, { cacheData: false, cacheIndex: false })
  access.bytesMax = heldBytesMax
  const layout = await access.loadLayout()
  const homes = familyHomes(layout.groups, file.path)
  const rows: Buffer[] = []
  let cells = 0
  for (const group of layout.groups) {
    if (!group.firstKey) continue
    access.nextGroup()
    const iterator = new GroupIterator(access, layout, group)
    iterator.seek(Range.all())
    let last: CellBatch | undefined
    for (let batch = await iterator.nextBatch(); batch; batch = await iterator.nextBatch()) {
      access.hold(DATA_LEVEL, batch.bytes.length + batch.index.byteLength)
      if (!last && compareKeys(group.firstKey, 0, batch, 0) > 0) throw corrupt(file.path, 'a first key is wrong')
      if (!last) rows.push(Buffer.from(batch.field(0, Slot.Row)))
      for (let cell = 0; cell < batch.count; cell++) {
        if (homes.get(batch.text(cell, Slot.Family, 'latin1')) !== (group.families && group))
          throw corrupt(file.path, 'a cell lies in a locality group that does not list its family')
      }
      cells += batch.count
      last = batch
      await pace()
    }
    if (last) rows.push(Buffer.from(last.field(last.count - 1, Slot.Row)))
  }
  rows.sort(Buffer.compare)
  return cells > 0 ? { cells, firstRow: rows[0]!, lastRow: rows.at(-1)! } : undefined
}

/** Scans and compactions choose groups by these lists, so a cell that they miss would be lost. */
function familyHomes(groups: readonly Group[], path: string): Map<string, Group | null> {
  const homes = new Map<string, Group | null>()
  for (const group of groups) {
    for (const { family, cells } of group.families ?? []) {
      const name = family.toString('latin1')
      if (cells > 0 && homes.get(name)) throw corrupt(path, 'a family lies in two locality groups')
      if (cells > 0) homes.set(name, group)
      else if (!homes.has(name)) homes.set(name, null)
    }
  }
  return homes
}
