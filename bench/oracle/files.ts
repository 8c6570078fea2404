// RFiles that one system writes and both read, directly and through a bulk import.
import { cp, mkdir } from 'node:fs/promises'
import { join } from 'node:path'
import { Key } from '../../src/index.js'
import { ask, type Bench, compare, type Pair, requireSame } from './compare.js'
import { Draw } from './draw.js'
import { toKey, withFile } from './moraine.js'
import {
  type FileGroup,
  type Operation,
  type PlainCell,
  type PlainKey,
  type Properties,
  type Seek,
  WHOLE_TABLE,
} from './operations.js'
import { scanAll } from './table-script.js'
import { swap } from './tables.js'

const CODECS = ['gz', 'snappy', 'none']
const BLOCK_SIZES = ['64', '1K', '100K', '4M']
const BLOOM_FUNCTORS = ['Row', 'ColumnFamily', 'ColumnQualifier']
const TIMES = [-(2n ** 63n), -1n, 0n, 1n, 2n, 2n ** 32n, 1_700_000_000_000n, 2n ** 63n - 2n]
const EVERYTHING: Seek = { range: WHOLE_TABLE, families: [], include: false }

interface Content {
  readonly properties: Properties
  readonly groups: readonly FileGroup[]
  /** In key order. */
  readonly cells: readonly PlainCell[]
}

/** Twelve seeds in a row try each codec with each block size. */
function drawContent(draw: Draw, seed: number): Content {
  const properties = {
    'table.file.compress.type': CODECS[seed % CODECS.length]!,
    'table.file.compress.blocksize': BLOCK_SIZES[seed % BLOCK_SIZES.length]!,
    'table.file.compress.blocksize.index': draw.pick(['128', '128', '128K']),
    'table.bloom.enabled': String(draw.chance(0.5)),
    'table.bloom.key.functor': `org.apache.accumulo.core.file.keyfunctor.${draw.pick(BLOOM_FUNCTORS)}Functor`,
  }
  // Past 1,000 families, a file no longer lists those of its default group.
  const familyShare = seed % 5 === 0 ? 0.7 : 0
  const drawn = draw.several(
    familyShare > 0 ? 2000 : 1,
    familyShare > 0 ? 3000 : draw.pick([50, 3000]),
    (): PlainCell => {
      const { family, qualifier, visibility } = draw.column()
      const row = draw.row() + draw.pick(['', '', 'x'.repeat(200), String(draw.integer(0, 99))])
      const size = draw.chance(0.001) ? 300_000 : draw.integer(0, 300)
      const value = draw.pick([draw.value(family), draw.bytes(size).toString('latin1'), 'z'.repeat(size)])
      const column = [draw.chance(familyShare) ? `n${draw.integer(0, 1e6)}` : family, qualifier, visibility] as const
      return [row, ...column, String(draw.pick(TIMES)), draw.chance(0.1) ? null : value]
    },
  )
  const byKey = new Map(drawn.map((cell) => [JSON.stringify([cell.slice(0, 5), cell[5] === null]), cell]))
  const keyed = [...byKey.values()].map((cell) => ({ cell, key: toKey(cell) }))
  const cells = keyed.sort((a, b) => Key.compare(a.key, b.key)).map(({ cell }) => cell)
  const named = Object.entries(draw.chance(0.7) ? draw.groups() : {})
  const grouped = named.flatMap(([, families]) => families)
  const groups = [
    ...named.map(([name, families]) => ({ name, families, cells: cells.filter((cell) => families.includes(cell[1])) })),
    { families: [], cells: cells.filter((cell) => !grouped.includes(cell[1])) },
  ]
  return { properties, groups, cells }
}

/** Gives the traits of the file, for the report to show what was covered. */
export async function checkFile(bench: Bench, writer: keyof Pair): Promise<string[]> {
  const draw = new Draw(bench.seed)
  const { properties, groups, cells } = drawContent(draw, bench.seed)
  const directory = join(bench.folder, 'written')
  const path = join(directory, 'cells.rf')
  await mkdir(directory)
  await ask(bench, writer, { op: 'writeFile', path, properties, groups })

  const [read] = await compare(bench, [{ op: 'readFile', path, seeks: [EVERYTHING] }])
  requireSame('The whole file', { written: [cells], read })
  const key = (): PlainKey => {
    const [row, family, qualifier, visibility, timestamp] = draw.pick(cells)
    return [row, family, draw.chance(0.9) ? qualifier : 'absent', visibility, timestamp]
  }
  const seeks = draw.several(30, 30, () => ({
    range: draw.range(key),
    families: draw.several(0, 3, () => key()[1]),
    include: draw.chance(0.5),
  }))
  await compare(
    bench,
    seeks.map((seek) => ({ op: 'readFile', path, seeks: [seek] })),
  )
  await compare(bench, [{ op: 'readFile', path, seeks: seeks.filter(({ range }) => range.kind === 'exact') }])
  await checkBulkImport(bench, draw, directory, key)

  const file = await withFile(path, (store, stored) => store.describe(stored))
  const hasBloom = file.metaBlocks.some(({ name }) => name.includes('bloom'))
  return [
    `version ${file.version}`,
    `${file.codec} in blocks of ${properties['table.file.compress.blocksize']}`,
    ...(file.groups.length > 1 ? ['locality groups'] : []),
    ...(file.groups.some(({ indexLevels }) => indexLevels > 2) ? ['an index of three levels or more'] : []),
    ...(file.groups.some(({ families }) => !families) ? ['unlisted families'] : []),
    ...(hasBloom ? ['a bloom filter'] : []),
  ]
}

/** A split walks the file's index, an export carries its assigned time, and a compaction reads it a group at a time. */
async function checkBulkImport(bench: Bench, draw: Draw, written: string, key: () => PlainKey): Promise<void> {
  const table = bench.name
  const splits = (): string[] => draw.several(1, 3, () => key()[0])
  const properties = { 'table.bloom.enabled': 'true', 'table.iterator.scan.vers.opt.maxVersions': '2' }
  await compare(bench, [
    { op: 'create', table, logical: true, splits: splits() },
    { op: 'configure', table, properties },
  ])
  const setTime = draw.chance(0.3)
  for (const side of ['accumulo', 'moraine'] as const) {
    const directory = join(bench.folder, side)
    await cp(written, directory, { recursive: true })
    await ask(bench, side, { op: 'bulkImport', table, directory, setTime })
  }
  const lookUp = (): Operation => ({ ...scanAll(table), ranges: [{ kind: 'exact', fields: [key()[0]] }] })
  await compare(bench, [
    scanAll(table),
    ...draw.several(5, 5, lookUp),
    { op: 'addSplits', table, splits: splits() },
    { op: 'setGroups', table, groups: draw.groups() },
  ])
  const moved = `${table}moved`
  await swap(bench, table, moved)
  await compare(bench, [
    { op: 'compact', table: moved, span: {}, iterators: [] },
    scanAll(moved),
    { op: 'drop', table },
    { op: 'drop', table: moved },
  ])
}
