import fc from 'fast-check'
import { compressSync } from 'snappy'
import { describe, expect, test } from 'vitest'
import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { viewOf } from '../../../src/data/bytes.js'
import { Range } from '../../../src/data/range.js'
import { ALL_FAMILIES } from '../../../src/iterators/iterator.js'
import { BlockEncoder } from '../../../src/storage/rfile/block-encoder.js'
import { findRow } from '../../../src/storage/rfile/row-finder.js'
import { SNAPPY_SLACK_BYTES, SnappyDecoder } from '../../../src/storage/rfile/snappy.js'
import { batchOf, CACHED, cell, drain, lines, Rig, rowName, rows, sorted } from './rfile-support.js'

function decode(packed: Buffer, length: number, step = length): Buffer {
  const decoder = new SnappyDecoder(length)
  decoder.begin(viewOf(Buffer.concat([packed, Buffer.alloc(SNAPPY_SLACK_BYTES)])), 0, packed.length, length)
  for (let size = 0; size < length; ) size = decoder.decodeTo(size + step)
  return decoder.bytes.subarray(0, length)
}

describe('the Snappy decoder', () => {
  const run = fc.tuple(
    fc.uint8Array({ minLength: 1, maxLength: 400, size: 'max' }),
    fc.constantFrom(1, 2, 3, 5, 9, 70, 400),
    fc.nat(500),
  )
  const text = fc
    .array(run, { minLength: 1 })
    .map((runs) =>
      Buffer.concat(runs.map(([seed, period, length]) => Buffer.alloc(length + 1, seed.subarray(0, period)))),
    )

  test('gives what the native package took in, in steps of any size', () => {
    fc.assert(
      fc.property(text, fc.integer({ min: 1, max: 600 }), (raw, step) =>
        decode(compressSync(raw), raw.length, step).equals(raw),
      ),
    )
  })

  test('reads the long forms that the native package does not write', () => {
    const packed = Buffer.from([7, 63 << 2, 1, 0, 0, 0, 97, 98, (4 << 2) | 3, 2, 0, 0, 0])
    expect(String(decode(packed, 7))).toBe('abababa')
  })

  test.each([
    ['another length', [3, 4, 97, 98]],
    ['a literal that is cut short', [2, 4, 97]],
    ['too few bytes', [2, 0, 97]],
    ['bytes beyond the end', [2, 4, 97, 98, 0]],
    ['a copy from before the start', [2, 0, 97, 2, 2, 0]],
    ['a copy from nowhere', [2, 0, 97, 2, 0, 0]],
    ['a copy that is too long', [2, 0, 97, 6, 1, 0]],
  ])('refuses %s', (_, bytes) => expect(() => decode(Buffer.from(bytes), 2)).toThrow(RangeError))
})

test('a damaged block is reported or read, but never gives a cell of another row', () => {
  const encoder = new BlockEncoder('file', 4000)
  encoder.add(batchOf(rows(40)), 0)
  const { raw } = encoder.take()
  const findings = new Set<string>()
  fc.assert(
    fc.property(fc.nat(raw.length - 1), fc.nat(255), fc.nat(45), (at, byte, row) => {
      const bytes = Buffer.concat([raw, raw]).fill(byte, at, at + 1)
      const block = { bytes, view: viewOf(bytes), start: 0, end: raw.length, rawBytes: raw.length, isSnappy: false }
      const out = new BatchBuilder()
      findings.add(findRow(block, Range.exact(rowName(row)), out))
      const batch = out.build()
      for (let each = 0; each < batch.count; each++) expect(String(batch.key(each).row)).toBe(rowName(row))
    }),
    { numRuns: 2000 },
  )
  expect([...findings].sort()).toEqual(['exhausted', 'malformed', 'passed'])
})

describe('a look-up in a file', () => {
  const SMALL = { codec: 'snappy', blockBytes: 200 } as const
  const lookUp = (rig: Rig, file, names: string[]) => {
    const iterator = rig.store.lookUp(file, CACHED, {
      ranges: names.map((name) => Range.exact(name)),
      pace: () => undefined,
    })()
    iterator.seek(Range.all(), ALL_FAMILIES)
    return iterator
  }

  test.each([true, false])('checks the checksum of a block (read at once: %s)', async (now) => {
    const rig = new Rig()
    const bytes = await rig.bytesOf(await rig.write([{ cells: rows(100) }], SMALL))
    bytes[bytes.indexOf('value 0')] ^= 1
    const damaged = new Rig()
    damaged.readsNow = () => now
    await expect(drain(lookUp(damaged, await damaged.put(bytes), [rowName(0)]))).rejects.toThrow('fails its checksum')
  })

  test('asks a slow volume for many blocks at once, and for each only once', async () => {
    const rig = new Rig()
    const all = rows(1000)
    const file = await rig.write([{ cells: all }], SMALL)
    await drain(lookUp(rig, file, [rowName(999)]))
    let [waiting, waitingMax] = [0, 0]
    rig.reads = []
    rig.readsNow = () => false
    rig.beforeRead = async () => {
      waitingMax = Math.max(waitingMax, ++waiting)
      await new Promise(setImmediate)
      waiting--
    }
    const wanted = all.filter((_, at) => at % 5 === 0)
    expect(
      lines(
        await drain(
          lookUp(
            rig,
            file,
            wanted.map(({ key }) => String(key.row)),
          ),
        ),
      ),
    ).toEqual(lines(wanted))
    expect(waitingMax).toBe(64)
    expect(new Set(rig.reads.map(({ offset }) => offset)).size).toBe(rig.reads.length)
  })

  test('keeps blocks within the bound of the data cache, and lets them go when that shrinks', async () => {
    const rig = new Rig()
    const all = rows(6000)
    const file = await rig.write([{ cells: all }], SMALL)
    const missesOf = async (cells) => {
      const before = rig.store.cacheStatistics().dataMisses
      const names = cells.map(({ key }) => String(key.row))
      expect(lines(await drain(lookUp(rig, file, names)))).toEqual(lines(cells))
      return rig.store.cacheStatistics().dataMisses - before
    }
    const blocks = await missesOf(all)
    expect(await missesOf(all)).toBe(0)
    rig.dataCacheBytes = 200_000
    expect(await missesOf(all.slice(-10))).toBe(0)
    expect(await missesOf(all)).toBe(blocks)
    rig.dataCacheBytes = 0
    expect(await missesOf(all.slice(-1))).toBe(1)
  })

  test.each(['gz', 'snappy', 'none'])(
    'finds every row and column of large %s blocks, through their marks',
    async (codec) => {
      const rig = new Rig()
      const columns = (at: number) => (at % 97 === 0 ? 150 : 1 + (at % 3))
      const all = Array.from({ length: 900 }, (_, at) => at).flatMap((at) =>
        Array.from({ length: columns(at) }, (_, column) =>
          cell(`r${at}`, `family${column % 2}`, rowName(column), `${at}`, at * 7919 - column, column === 2),
        ),
      )
      const file = await rig.write([{ cells: sorted(all) }], { codec, blockBytes: 20_000 })
      for (const depth of [1, 2, 3]) {
        const wanted = sorted(all).filter(
          ({ key }) => depth === 1 || (depth === 2 ? key.family.at(-1) === 49 : key.qualifier.at(-1)! % 2 === 0),
        )
        const present = wanted.map(({ key }) => Range.exact(...[key.row, key.family, key.qualifier].slice(0, depth)))
        const ranges = Range.merge([...present, ...['', 'r', 'r1!', 's'].map((name) => Range.exact(name))])
        const iterator = rig.store.lookUp(file, CACHED, { ranges, pace: () => undefined })()
        iterator.seek(Range.all(), ALL_FAMILIES)
        expect(lines(await drain(iterator))).toEqual(lines(wanted))
      }
    },
  )

  test('hands on a wide row in bounded batches', async () => {
    const rig = new Rig()
    const wide = Array.from({ length: 5000 }, (_, at) => cell('wide', 'f', rowName(at)))
    const iterator = lookUp(rig, await rig.write([{ cells: wide }], SMALL), ['wide'])
    const first = (await iterator.nextBatch())!
    expect(first.count).toBeLessThan(2100)
    expect(lines(await drain(iterator))).toEqual(lines(wide.slice(first.count)))
  })
})
