// What can be learnt about a file without reading its cells.
import { Slot } from '../../data/cell-batch.js'
import type { Key } from '../../data/key.js'
import { type RowSpan, spanRange } from '../../data/row-span.js'
import type { BloomDepth } from './bloom.js'
import type { Codec } from './codec.js'
import type { MetaBlock } from './container-reader.js'
import type { FamilyCount } from './family-counter.js'
import type { FileAccess } from './file-access.js'
import { isPastEnd } from './group-iterator.js'
import { IndexCursor } from './index-cursor.js'
import type { Group, Layout } from './layout.js'

export interface GroupDescription {
  /** Undefined for the default group. */
  readonly name: string | undefined
  /** Undefined if the default group had too many to record. */
  readonly families: readonly FamilyCount[] | undefined
  /** Both are undefined if the group is empty. */
  readonly firstKey: Key | undefined
  readonly lastKey: Key | undefined
  readonly dataBlocks: number
  readonly indexLevels: number
}

export interface FileDescription {
  readonly version: number
  readonly containerVersion: string
  readonly codec: Codec
  readonly checksummed: boolean
  /** Of Moraine's bloom filter, if the file has one. */
  readonly bloomDepth: BloomDepth | undefined
  readonly groups: readonly GroupDescription[]
  readonly metaBlocks: readonly MetaBlock[]
  /** Both are undefined if the file has no cells. */
  readonly firstRow: Buffer | undefined
  readonly lastRow: Buffer | undefined
}

export interface RowSample {
  readonly row: Buffer
  readonly bytes: number
}

export function describeLayout(layout: Layout): FileDescription {
  const groups = layout.groups.map(describeGroup)
  const rows = groups.flatMap(({ firstKey, lastKey }) => (firstKey && lastKey ? [firstKey.row, lastKey.row] : []))
  rows.sort(Buffer.compare)
  return {
    version: layout.version,
    containerVersion: layout.containerVersion,
    codec: layout.codec,
    checksummed: layout.blocks.checksums !== undefined,
    bloomDepth: layout.bloom?.depth,
    groups,
    metaBlocks: layout.metaBlocks,
    firstRow: rows[0],
    lastRow: rows.at(-1),
  }
}

function describeGroup({ name, families, firstKey, dataBlocks, root }: Group): GroupDescription {
  return {
    name,
    families,
    firstKey: firstKey?.key(0),
    lastKey: root.count > 0 ? root.keys.key(root.count - 1) : undefined,
    dataBlocks,
    indexLevels: root.level + 1,
  }
}

export async function sampleIndex(access: FileAccess, span: RowSpan): Promise<RowSample[]> {
  const layout = access.cachedLayout() ?? (await access.loadLayout())
  const range = spanRange(span)
  const samples: RowSample[] = []
  for (const { root } of layout.groups) {
    const cursor = new IndexCursor(access, layout, root)
    for (cursor.seek(range); ; cursor.advance()) {
      await cursor.settle()
      if (cursor.ended || isPastEnd(cursor.leaf.keys, cursor.entry, range)) break
      const { leaf, entry } = cursor
      // A copy, as a row that becomes a split point would otherwise keep its index block alive.
      samples.push({ row: Buffer.from(leaf.keys.field(entry, Slot.Row)), bytes: leaf.region(entry).storedBytes })
    }
  }
  return samples.sort((a, b) => Buffer.compare(a.row, b.row))
}
