// Long scans read many blocks as one batch, past the cache.
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Range } from '../../../src/data/range.js'
import { ALL_FAMILIES } from '../../../src/iterators/iterator.js'
import { inlineCompressor } from '../../../src/platform/memory/compressor.js'
import { arbCell, arbRange, compare, pack, unpack } from '../data/model.js'
import { expectRanges, hasDistinctColumns, readBatches } from '../iterators/harness.js'
import { CACHED, drain, lines, PATH, Rig, rowName, rows, UNCACHED } from './rfile-support.js'

const CODECS = ['gz', 'snappy', 'none']

test('runs give what single blocks give, and know whether their columns are distinct', async () => {
  const arbOptions = fc.record({
    codec: fc.constantFrom(...CODECS),
    blockBytes: fc.constantFrom(1, 40),
    indexBlockBytes: fc.constantFrom(300, 100_000),
  })
  const arbCells = fc.array(arbCell, { minLength: 1, maxLength: 80, size: 'max' })
  await fc.assert(
    fc.asyncProperty(arbCells, arbOptions, fc.array(arbRange, { maxLength: 4 }), async (written, options, ranges) => {
      const cells = written.toSorted(compare)
      const rig = new Rig()
      const writer = await rig.create(options)
      await writer.startDefaultGroup()
      await writer.append(pack(cells))
      const file = { path: PATH, sizeBytes: (await writer.finish()).sizeBytes }
      for (const batch of await readBatches(rig.store.source(file, UNCACHED)())) {
        expect(batch.distinctColumns).toBe(hasDistinctColumns(unpack(batch)))
      }
      // In runs at once, after a few blocks, and never.
      for (const cacheBytes of [0, 6400, 1 << 26]) {
        rig.dataCacheBytes = cacheBytes
        await expectRanges(rig.store.source(file, CACHED)(), ranges, cells)
      }
    }),
    { numRuns: 40 },
  )
})

test.each(CODECS)(
  'a long scan of small %s blocks comes in few batches, and leaves the cache as it was',
  async (codec) => {
    const rig = new Rig()
    const cells = rows(3000)
    const file = await rig.write([{ cells }], { codec, blockBytes: 200 })
    rig.dataCacheBytes = 32_000
    await rig.scan(file, Range.exact(rowName(1502)))
    const batches = await readBatches(rig.store.source(file, CACHED)())
    expect(batches.length).toBeLessThan((await rig.store.sampleRows(file, {})).length / 8)
    expect(lines(await rig.scan(file))).toEqual(lines(cells))
    rig.reads = []
    await rig.scan(file, Range.exact(rowName(1502)))
    expect(rig.reads).toEqual([])
  },
)

test.each(CODECS)(
  'damage within a run of %s blocks is reported at its block, after the cells before it',
  async (codec) => {
    const sound = new Rig()
    const cells = rows(3000)
    const file = await sound.write([{ cells }], { codec, blockBytes: 200 })
    const blocks = await sound.store.sampleRows(file, {})
    const opening = cells.find(({ key }) => key.row.compare(blocks[149].row) > 0)
    await sound.scan(file, Range.exact(opening.key.row), ALL_FAMILIES, UNCACHED)
    const { offset, length } = sound.reads.at(-1)
    const bytes = await sound.bytesOf(file)
    bytes[offset + length - 1] ^= 1

    const rig = new Rig()
    const iterator = rig.store.source(await rig.put(bytes), UNCACHED)()
    iterator.seek(Range.all(), ALL_FAMILIES)
    const found = []
    await expect(drain(iterator, found)).rejects.toThrow(`the block at offset ${offset} fails its checksum`)
    expect(lines(found)).toEqual(lines(cells.slice(0, found.length)))
    expect(found.at(-1).key.row).toEqual(blocks[149].row)
  },
)

test('a run of small snappy blocks is decompressed in one call', async () => {
  let calls = 0
  const decompress = (...call) => ++calls && inlineCompressor.decompress(...call)
  const rig = new Rig({ ...inlineCompressor, decompress })
  const cells = rows(3000)
  const file = await rig.write([{ cells }], { codec: 'snappy', blockBytes: 200 })
  expect(lines(await rig.scan(file, Range.all(), ALL_FAMILIES, UNCACHED))).toEqual(lines(cells))
  expect(calls).toBeLessThan((await rig.store.sampleRows(file, {})).length / 8)
})
