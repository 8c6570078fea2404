import { crc32, deflateSync } from 'node:zlib'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { Key } from '../../../src/data/key.js'
import { Range } from '../../../src/data/range.js'
import { ALL_FAMILIES } from '../../../src/iterators/iterator.js'
import { parseBloomIndex } from '../../../src/storage/rfile/bloom.js'
import { ByteReader } from '../../../src/storage/rfile/byte-reader.js'
import { ByteWriter } from '../../../src/storage/rfile/byte-writer.js'
import { Assembler, indexBlock, plainBlock } from './rfile-assembler.js'
import { CACHED, cell, drain, lines, PATH, Rig, rowName, rows, scanBytes, sorted } from './rfile-support.js'

const groups = [{ name: 'named', families: ['a'], cells: rows(3, 'a') }, { cells: rows(7, 'b') }]
const all = sorted(groups.flatMap((group) => group.cells))
const probe = Range.exact(rowName(1))

async function smallFile(codec) {
  const rig = new Rig()
  const bloom = { depth: 'row', errorRate: 0.01 }
  const file = await rig.write(groups, { codec, blockBytes: 40, indexBlockBytes: 1, bloom })
  const description = await rig.store.describe(file)
  expect(description.groups[1].indexLevels).toBeGreaterThan(1)
  return { bytes: await rig.bytesOf(file), description }
}

/** Reads everything in the file. Whatever came before a failure is returned too. */
async function readAll(bytes: Buffer) {
  const rig = new Rig()
  const file = await rig.put(bytes)
  const iterator = rig.store.source(file, CACHED)()
  const result = { scanned: [], probed: [], failed: false }
  try {
    iterator.seek(Range.all(), ALL_FAMILIES)
    await drain(iterator, result.scanned)
    iterator.seek(probe, ALL_FAMILIES)
    await drain(iterator, result.probed)
    await rig.store.sampleRows(file, {})
    await rig.store.describe(file)
  } catch (error) {
    if (!['CORRUPT', 'UNSUPPORTED_FORMAT'].includes(error.code) || !error.message.includes(PATH)) throw error
    result.failed = true
  }
  return result
}

describe.each(['gz', 'snappy', 'none'])("a %s file of Moraine's", (codec) => {
  test('a flipped byte anywhere after the opening magic gives an error, and never a wrong cell', async () => {
    const { bytes } = await smallFile(codec)
    const expected = lines(all)
    const expectedProbe = lines(all.filter(({ key }) => probe.contains(key)))
    for (let at = 0; at < bytes.length; at++) {
      // Nothing but its own checksum guards the tail, so each of its bits is tried too.
      for (const mask of at >= bytes.length - 160 ? [0xff, 1, 2, 4, 8, 16, 32, 64, 128] : [0xff, 1 << (at % 8)]) {
        const damaged = Buffer.from(bytes)
        damaged[at] ^= mask
        const { scanned, probed, failed } = await readAll(damaged)
        expect([at, mask, failed]).toEqual([at, mask, at >= 16])
        expect(lines(scanned)).toEqual(failed ? expected.slice(0, scanned.length) : expected)
        expect(lines(probed)).toEqual(failed ? expectedProbe.slice(0, probed.length) : expectedProbe)
      }
    }
  })

  test('a file cut short anywhere is refused', async () => {
    const { bytes } = await smallFile(codec)
    for (let length = 0; length < bytes.length; length++) {
      expect(await readAll(bytes.subarray(0, length))).toMatchObject({ failed: true, scanned: [] })
    }
  })

  test('with its checksums stripped and its bytes scrambled, it gives sorted cells or a clear error', async () => {
    const { bytes, description } = await smallFile(codec)
    const kept = description.metaBlocks.filter(({ name }) => name !== 'moraine.checksums')
    const { offset } = description.metaBlocks.find(({ name }) => name === 'moraine.checksums')
    const out = new ByteWriter().bytes(bytes.subarray(0, offset)).size(kept.length)
    for (const block of kept) out.string(`data:${block.name}`).string(block.codec).region(block)
    const stripped = out.int64(offset).bytes(bytes.subarray(-20)).build()
    expect(lines(await scanBytes(stripped))).toEqual(lines(all))
    await fuzz(stripped, codec === 'none' ? 3000 : 700)
  })
})

async function fuzz(bytes: Buffer, numRuns: number) {
  const patch = fc.oneof(
    fc.uint8Array({ minLength: 1, maxLength: 2 }),
    fc
      .constantFrom('7fffffff', 'ffffffff', '00000000', '8c7fffffff', '830fffffff', '87')
      .map((hex) => Buffer.from(hex, 'hex')),
  )
  const edits = fc.array(fc.tuple(fc.noBias(fc.nat(bytes.length - 21)), patch), { minLength: 1, maxLength: 3 })
  let failures = 0
  await fc.assert(
    fc.asyncProperty(edits, async (edits) => {
      const damaged = Buffer.from(bytes)
      for (const [at, patch] of edits) damaged.set(patch, at)
      const { scanned, probed, failed } = await readAll(damaged)
      failures += Number(failed)
      expect(scanned.every(({ key }, at) => at === 0 || Key.compare(scanned[at - 1].key, key) <= 0)).toBe(true)
      expect(probed.every(({ key }) => probe.contains(key))).toBe(true)
    }),
    { numRuns },
  )
  expect(failures).toBeGreaterThan(numRuns / 2)
}

describe('hostile files', () => {
  const a = cell('a')
  const refuses = (bytes: Buffer, reason: string) =>
    expect(scanBytes(bytes)).rejects.toMatchObject({ code: 'CORRUPT', message: expect.stringContaining(reason) })
  const withEntries = (entries: (file: Assembler) => unknown[], options = {}) => {
    const file = new Assembler()
    return file.rootedGroup(a, indexBlock(0, entries(file))).finish(options)
  }

  test.each([3, 4, 8])('scrambled files of version %i', async (version) => {
    const file = new Assembler(version).group([rows(2, 'a')], 'named').group([rows(2, 'b'), [cell('z')]])
    await fuzz(file.finish({ major: version === 8 ? 3 : 1 }), 700)
  })

  test('an index that lists one block 2^60 times', async () => {
    const file = new Assembler()
    let entry = file.dataEntry([a])
    for (let level = 0; level < 60; level++) entry = { ...entry, region: file.block(indexBlock(level, [entry, entry])) }
    await refuses(file.rootedGroup(a, indexBlock(60, [entry])).finish(), 'lists blocks out of order')
  })

  test('an index block that points to itself', async () => {
    const pointer = (size) => ({ last: a, cells: 0, region: { offset: 16, storedBytes: size, rawBytes: size } })
    const block = indexBlock(1, [pointer(indexBlock(1, [pointer(0)]).length)])
    const file = new Assembler()
    file.block(block)
    await refuses(file.rootedGroup(a, indexBlock(2, [pointer(block.length)])).finish(), 'does not match its parent')
  })

  test('a block that inflates to more than it says', async () => {
    const bomb = deflateSync(Buffer.alloc(1 << 22))
    await refuses(
      withEntries((file) => [{ last: a, cells: 1, region: file.block(bomb, 100) }], { codec: 'gz' }),
      'does not decompress',
    )
  })

  test('a block that says it is huge', async () => {
    const entries = (file) => [{ last: a, cells: 1, region: file.block(plainBlock([a]), 2 ** 40) }]
    await refuses(withEntries(entries), 'lists a block of more than')
  })

  test('a long row repeated until it would take 20 GB', async () => {
    const repeats = Buffer.alloc(5 * 20_000, '1f00000000', 'hex')
    const block = Buffer.concat([plainBlock([cell('a'.repeat(1 << 20))]), repeats])
    await refuses(
      withEntries((file) => [{ last: cell('b'), cells: 20_001, region: file.block(block) }]),
      'expands to more than',
    )
  })

  test('keys out of order, within a block or between blocks', async () => {
    const [b, c] = [cell('b'), cell('c')]
    await refuses(
      withEntries((file) => [file.dataEntry([b, a, c])]),
      'keys out of order',
    )
    await refuses(
      withEntries((file) => [file.dataEntry([b]), file.dataEntry([a, c])]),
      'do not match its index',
    )
    await refuses(
      withEntries((file) => [file.dataEntry([a, c], b)]),
      'do not match its index',
    )
  })
})

test("newer versions of Moraine's own blocks are refused", async () => {
  const { bytes, description } = await smallFile('none')
  const { offset, storedBytes } = description.metaBlocks.find(({ name }) => name === 'moraine.checksums')
  const sumAt = offset + storedBytes - 12
  bytes.writeInt32BE(2, offset)
  bytes.writeUInt32BE(crc32(bytes.subarray(offset, sumAt)), sumAt)
  await expect(scanBytes(bytes)).rejects.toThrow(`checksums in the file ${PATH} has format version 2`)
  const bloom = new ByteReader(new ByteWriter().int32(2).build(), PATH, 'it')
  expect(() => parseBloomIndex(bloom, 1, PATH)).toThrow(`bloom filter of the file ${PATH} has format version 2`)
})
