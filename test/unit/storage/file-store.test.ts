import { describe, expect, test } from 'vitest'
import { MoraineError } from '../../../src/base/errors.js'
import { Key } from '../../../src/data/key.js'
import { Range } from '../../../src/data/range.js'
import { ALL_FAMILIES } from '../../../src/iterators/iterator.js'
import { threadPoolCompressor } from '../../../src/platform/local/compressor.js'
import { hashOfRange } from '../../../src/storage/rfile/bloom.js'
import { CACHED, cell, drain, lines, Rig, rowName, rows, selecting, UNCACHED } from './rfile-support.js'

const unavailable = new MoraineError('UNAVAILABLE', 'The volume is away')
const cells = rows(3000)

async function smallBlocks(options = {}) {
  const rig = new Rig()
  return { rig, file: await rig.write([{ cells }], { blockBytes: 200, ...options }) }
}

describe('reading', () => {
  test.each(['gz', 'snappy', 'none'])('%s blocks of many pieces, compressed off the event loop', async (codec) => {
    const rig = new Rig(threadPoolCompressor)
    const large = [...cells, cell('s', 'f', 'q', 'large '.repeat(900_000)), cell('t')]
    const file = await rig.write([{ cells: large }], { codec, blockBytes: 10_000 })
    expect(lines(await rig.scan(file)).join()).toBe(lines(large).join())
  })

  test('a file opens at the first batch; a point read fetches one block, and then none', async () => {
    const { rig, file } = await smallBlocks()
    const iterator = rig.store.source(file, CACHED)()
    iterator.seek(Range.exact(rowName(1502)), ALL_FAMILIES)
    expect(rig.reads).toEqual([])
    expect(lines(await drain(iterator))).toEqual(lines([cells[1502]]))
    expect(rig.reads).toHaveLength(2)
    expect(rig.reads[1].length).toBeLessThan(250)
    await rig.scan(file, Range.exact(rowName(1502)))
    expect(rig.reads).toHaveLength(2)
    expect(rig.store.cacheStatistics()).toEqual({ dataHits: 1, dataMisses: 1, indexHits: 1, indexMisses: 1 })
  })

  test('concurrent reads of a block share one fetch', async () => {
    const { rig, file } = await smallBlocks()
    await Promise.all(Array.from({ length: 10 }, () => rig.scan(file, Range.exact(rowName(1502)))))
    expect(rig.reads).toHaveLength(2)
  })

  test('a long scan fetches each block once, in few reads, and stops at the end of its range', async () => {
    const { rig, file } = await smallBlocks()
    const blocks = await rig.store.sampleRows(file, { through: Buffer.from(rowName(2000)) })
    rig.reads = []
    const found = await rig.scan(file, Range.rows(undefined, blocks.at(-1).row, { endInclusive: false }))
    expect(lines(found)).toEqual(lines(cells.slice(0, found.length)))
    expect(rig.reads.length).toBeLessThan(blocks.length / 10)
    const fetchedBytes = rig.reads.reduce((sum, read) => sum + read.length, 0)
    expect(fetchedBytes).toBe(blocks.reduce((sum, block) => sum + block.bytes, 0))
    expect(rig.store.cacheStatistics()).toMatchObject({ dataHits: 0, dataMisses: blocks.length })
  })

  test('a failure is not remembered, and a scan can go on from it', async () => {
    const { rig, file } = await smallBlocks({ indexBlockBytes: 1000 })
    rig.beforeRead = () => rig.reads.length % 5 === 1 && Promise.reject(unavailable)
    const iterator = rig.store.source(file, CACHED)()
    iterator.seek(Range.all(), ALL_FAMILIES)
    const found = []
    const errors = []
    while (errors.length < 1000 && !(await drain(iterator, found).catch((error) => void errors.push(error)))) {}
    expect(new Set(errors)).toEqual(new Set([unavailable]))
    expect(lines(found)).toEqual(lines(cells))
  })

  // Vitest fails the run on an unhandled rejection.
  test('a failure ahead of a scan that stops goes unnoticed', async () => {
    const { rig, file } = await smallBlocks()
    const iterator = rig.store.source(file, CACHED)()
    iterator.seek(Range.all(), ALL_FAMILIES)
    for (let batches = 0; batches < 10; batches++) await iterator.nextBatch()
    rig.reads = []
    rig.beforeRead = () => Promise.reject(unavailable)
    while (rig.reads.length === 0) expect(await iterator.nextBatch()).toBeDefined()
    await new Promise(setImmediate)
  })

  test('groups that the families rule out are not read', async () => {
    const rig = new Rig()
    const many = Array.from({ length: 1500 }, (_, at) => cell('row', `family ${1000 + at}`))
    const file = await rig.write([{ name: 'g', families: ['a', 'unused'], cells: rows(5, 'a') }, { cells: many }])
    const count = async (families) => (await rig.scan(file, Range.all(), families)).length
    expect((await rig.store.describe(file)).groups[1].families).toBeUndefined()
    expect(await count(selecting(true, 'a'))).toBe(5)
    expect(await count(selecting(true, 'unused'))).toBe(0)
    expect(await count(selecting(true))).toBe(0)
    expect(await count(selecting(true, 'family 2499'))).toBe(1500)
    expect(await count(selecting(false, 'a'))).toBe(1500)
  })
})

describe('caches', () => {
  test('a source that does not cache leaves only the open file behind', async () => {
    const { rig, file } = await smallBlocks({ indexBlockBytes: 1000 })
    await rig.scan(file, Range.all(), ALL_FAMILIES, UNCACHED)
    await rig.scan(file)
    expect(rig.store.cacheStatistics()).toMatchObject({ dataHits: 0, indexHits: 1 })
  })

  test('lowered bounds drop blocks and open files', async () => {
    const { rig, file } = await smallBlocks()
    const source = rig.store.source(file, CACHED)
    const readsFor = async (row) => {
      rig.reads = []
      const iterator = source()
      iterator.seek(Range.exact(rowName(row)), ALL_FAMILIES)
      await drain(iterator)
      return rig.reads.length
    }
    await rig.scan(file)
    expect(await readsFor(2)).toBe(0)
    rig.dataCacheBytes = 10_000
    expect([await readsFor(2), await readsFor(1502), await readsFor(1502)]).toEqual([0, 1, 0])
    rig.indexCacheBytes = 1000
    expect([await readsFor(2), await readsFor(2)]).toEqual([1, 1])
  })
})

describe('the bloom filter', () => {
  const rangeAt = {
    row: (name) => Range.exact(name),
    family: (name) => Range.exact('row', name),
    qualifier: (name) => Range.exact('row', 'f', name),
  }
  const cellAt = { row: cell, family: (name) => cell('row', name), qualifier: (name) => cell('row', 'f', name) }

  test.each([
    ['row', 70_000],
    ['family', 2000],
    ['qualifier', 2000],
  ])('by %s, it finds every key and rules out most others', async (depth, count) => {
    const rig = new Rig()
    const stored = Array.from({ length: count }, (_, at) => cellAt[depth](rowName(at)))
    const bloom = { depth, errorRate: 0.01 }
    const file = await rig.write([{ cells: stored.flatMap((each) => [each, each]) }], { bloom }, 999)
    const edges = [32_767, 32_768, 65_535, 65_536, count - 1].filter((at) => at < count)
    const picks = [...edges, ...Array.from({ length: 2000 }, (_, at) => (at * count) / 2000)]
    for (const at of picks) expect(await rig.scan(file, rangeAt[depth](rowName(at)))).toHaveLength(2)

    const { dataHits } = rig.store.cacheStatistics()
    for (const at of picks) expect(await rig.scan(file, rangeAt[depth](`${rowName(at)}x`))).toEqual([])
    expect(rig.store.cacheStatistics().dataHits - dataHits).toBeLessThan(picks.length * 0.02)
  })

  test('it is consulted only for a range that cannot reach a second key', () => {
    const texts = ['', 'a', 'a\0', 'b\0']
    const keys = texts
      .flatMap((row) => texts.flatMap((family) => texts.map((qualifier) => ({ row, family, qualifier }))))
      .flatMap((parts) => [
        Key.first(parts),
        Key.first({ ...parts, visibility: 'A' }),
        new Key(parts),
        new Key({ ...parts, timestamp: 1, deleted: true }),
      ])
      .sort(Key.compare)
    const wrong = []
    for (const [at, start] of keys.entries()) {
      for (const depth of ['row', 'family', 'qualifier']) {
        const next = start.following(depth)
        for (const end of keys.slice(at)) {
          for (const endInclusive of [true, false]) {
            const range = new Range(start, end, { endInclusive })
            if ((hashOfRange(range, depth) !== undefined) !== range.endsBefore(next)) wrong.push(`${depth} ${range}`)
          }
        }
      }
    }
    expect(wrong).toEqual([])
  })
})

test('samples come from the index alone, for the blocks that end in the span', async () => {
  const rig = new Rig()
  const groups = [{ name: 'g', families: ['a'], cells: rows(9, 'a') }, { cells: rows(5, 'b') }]
  const file = await rig.write(groups, { blockBytes: 1, indexBlockBytes: 1 })
  const samples = await rig.store.sampleRows(file, { after: Buffer.from(rowName(2)), through: Buffer.from(rowName(5)) })
  expect(samples).toEqual([3, 3, 4, 4, 5].map((at) => ({ row: Buffer.from(rowName(at)), bytes: 28 })))
  expect(rig.store.cacheStatistics().dataMisses).toBe(0)
})

test('a description has the groups and the meta blocks', async () => {
  const rig = new Rig()
  const groups = [{ name: 'g', families: ['a', 'z'], cells: rows(5, 'a') }]
  const bloom = { depth: 'family', errorRate: 0.1 }
  const description = await rig.store.describe(
    await rig.write(groups, { codec: 'gz', blockBytes: 1, indexBlockBytes: 1, bloom }),
  )
  const families = [
    { family: Buffer.from('a'), cells: 5 },
    { family: Buffer.from('z'), cells: 0 },
  ]
  const [firstKey, lastKey] = [groups[0].cells[0].key, groups[0].cells[4].key]
  expect(description).toMatchObject({
    version: 7,
    codec: 'gz',
    checksummed: true,
    bloomDepth: 'family',
    groups: [
      { name: 'g', families, firstKey, lastKey, dataBlocks: 5, indexLevels: 3 },
      { name: undefined, families: [], firstKey: undefined, lastKey: undefined, dataBlocks: 0, indexLevels: 1 },
    ],
    metaBlocks: ['BCFile.index', 'RFile.index', 'moraine.bloom', 'moraine.checksums'].map((name) => ({ name })),
  })
})
