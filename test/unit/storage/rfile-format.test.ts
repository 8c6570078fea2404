import { compressSync } from 'snappy'
import { describe, expect, test } from 'vitest'
import { viewOf } from '../../../src/data/bytes.js'
import { Range } from '../../../src/data/range.js'
import { decodeVLong, encodeVLong } from '../../../src/data/varint.js'
import { ByteReader } from '../../../src/storage/rfile/byte-reader.js'
import { ByteWriter } from '../../../src/storage/rfile/byte-writer.js'
import { hashSpan } from '../../../src/storage/rfile/hash.js'
import { Assembler, indexBlock, plainBlock } from './rfile-assembler.js'
import { cell, lines, PATH, Rig, rowName, rows, scanBytes, selecting, sorted } from './rfile-support.js'

const hex = (text: string) => Buffer.from(text.replace(/\s/g, ''), 'hex')

describe('primitives', () => {
  test.each([
    [0n, '00', '00'],
    [127n, '7f', '7f'],
    [128n, '8f80', 'cc80'],
    [256n, '8e0100', 'cd00'],
    [5119n, '8e13ff', 'dfff'],
    [5120n, '8e1400', 'a81400'],
    [1048576n, '8d100000', '90100000'],
    [134217728n, '8c08000000', '8308000000'],
    [2147483648n, '8c80000000', '840080000000'],
    [2n ** 40n, '8a010000000000', '85010000000000'],
    [2n ** 63n - 1n, '887fffffffffffffff', undefined],
    [-33n, 'df', undefined],
    [-112n, '90', undefined],
    [-113n, '8770', undefined],
    [-(2n ** 63n), '807fffffffffffffff', undefined],
  ])('%s in both variable-length forms', (value, hadoop, container) => {
    expect(encodeVLong(value).toString('hex')).toBe(hadoop)
    expect(decodeVLong(hex(hadoop))).toBe(value)
    expect(() => decodeVLong(hex(hadoop).subarray(0, -1))).toThrow('cut short')
    if (!container) return
    expect(new ByteWriter().size(Number(value)).build().toString('hex')).toBe(container)
    expect(new ByteReader(hex(container), PATH, 'it').size()).toBe(Number(value))
  })

  test.each(['cbdf', 'ff', '877fffffffffffffff', '878000000000000000', '80'])('%s is no size', (bytes) => {
    expect(() => new ByteReader(hex(bytes), PATH, 'it').size()).toThrow('impossible size')
  })

  test("names use Java's modified UTF-8", () => {
    const bytes = hex('000e 61 c080 c3a9 e282ac eda0bd edb880')
    expect(new ByteWriter().javaString('a\0é€😀').build()).toEqual(bytes)
    expect(new ByteReader(bytes, PATH, 'it').javaString()).toBe('a\0é€😀')
  })

  test.each([
    ['', 0],
    ['test', 0xba6bd213],
    ['Hello, world!', 0xc0363e43],
    ['The quick brown fox jumps over the lazy dog', 0x2e4ff723],
  ])('the hash of "%s" is MurmurHash3', (text, hash) => {
    expect(hashSpan(viewOf(Buffer.from(text)), 0, text.length) >>> 0).toBe(hash)
  })
})

describe('bytes', () => {
  const oneCell = hex(`
    d111d36891b5d7b639df414092bae150 00 0161 0162 0163 00 01 00000001 64
    20637474 00000007 00000001 01 00000000 00000001 00000001 62 0000000000000001 01 01020303 616263 01 00
    00000001 00000000 00000000 00 00000001 00000000 00000010 01020303 616263 01 00 00000001 10 0e 0e
    04 6e6f6e65 00
    02 11 646174613a424346696c652e696e646578 04 6e6f6e65 73 06 06 10 646174613a5246696c652e696e646578 04 6e6f6e65 1e 55 55
    0000000000000079 0001 0000 d111d36891b5d7b639df414092bae150`)
  const cells = [cell('a', 'b', 'c', 'd')]

  test("a file of one cell is read, and written the same up to Moraine's checksums", async () => {
    expect(lines(await scanBytes(oneCell))).toEqual(lines(cells))
    const rig = new Rig()
    const written = await rig.bytesOf(await rig.write([{ cells }]))
    expect(written.subarray(0, 121)).toEqual(oneCell.subarray(0, 121))
    expect(written.includes(oneCell.subarray(122, 173))).toBe(true)
    expect(written.subarray(-20)).toEqual(oneCell.subarray(-20))
  })

  test('a cell refers to the one before it', async () => {
    const rig = new Rig()
    const file = await rig.write([{ cells: [cell('row1', 'f', 'q', 'v', 10), cell('row2', 'f', 'q', '', 7, true)] }])
    const block = hex('00 04 726f7731 01 66 01 71 00 0a 00000001 76  ae 11 03 01 32 fd 00000000')
    expect((await rig.bytesOf(file)).subarray(16, 16 + block.length)).toEqual(block)
  })

  // Moraine's reader skips these fields, but Accumulo's steers by them.
  test.each([2, 3, 4, 5, 8, 9, 23])('each block of an index of %i data blocks knows its place', async (count) => {
    const rig = new Rig()
    const file = await rig.write([{ cells: rows(count) }], { blockBytes: 1, indexBlockBytes: 1 })
    const bytes = await rig.bytesOf(file)
    const slice = ({ offset, storedBytes }) => bytes.subarray(offset, offset + storedBytes)
    const { metaBlocks } = await rig.store.describe(file)
    const meta = new ByteReader(slice(metaBlocks.find(({ name }) => name === 'RFile.index')), PATH, 'it')
    meta.skip(12 + 5 + 4 + 13 + 1)
    meta.key()
    expect(meta.int32()).toBe(count)

    let seen = 0
    const walk = (input: ByteReader): void => {
      const [level, first, more, entries] = [input.int32(), input.int32(), input.bool(), input.int32()]
      expect(first).toBe(seen)
      const positions = Array.from({ length: entries }, () => input.int32())
      const size = input.int32()
      for (const position of positions) {
        expect(size - input.remaining).toBe(position)
        const [key, cells, region] = [input.key().key(0), input.int32(), input.region()]
        expect(cells).toBe(level === 0 ? 1 : 0)
        if (level === 0) seen++
        else walk(new ByteReader(slice(region), PATH, 'it'))
        expect(key.row.toString()).toBe(rowName(seen - 1))
      }
      expect(more).toBe(seen < count)
    }
    walk(meta)
    expect(seen).toBe(count)
  })
})

describe('files of other writers', () => {
  test.each([3, 4, 6, 7, 8])('version %i', async (version) => {
    const [named, others] = [rows(6, 'a'), [...rows(4, 'b'), cell('s', 'c', 'q', '', 5, true)]]
    const bytes = new Assembler(version)
      .group([named.slice(0, 2), named.slice(2)], 'named')
      .group([others.slice(0, 1), others.slice(1, 3), others.slice(3)])
      .finish(version === 8 ? { major: 3, afterGroups: Buffer.from('\x01samples') } : {})
    const rig = new Rig()
    const file = await rig.put(bytes)
    expect(lines(await rig.scan(file))).toEqual(lines(sorted([...named, ...others])))
    expect(lines(await rig.scan(file, Range.exact(rowName(3))))).toEqual(lines([named[3], others[3]]))
    expect(lines(await rig.scan(file, Range.all(), selecting(true, 'a')))).toEqual(lines(named))
    expect(lines(await rig.scan(file, Range.all(), selecting(false, 'a')))).toEqual(lines(others))
    expect((await rig.store.describe(file)).version).toBe(version)
  })

  test('a seek runs on past a block whose index key is not in the data', async () => {
    const file = new Assembler(8)
    const entries = [file.dataEntry([cell('apple')], cell('c')), file.dataEntry([cell('pear')])]
    const bytes = file.rootedGroup(cell('apple'), indexBlock(0, entries)).finish({ afterGroups: hex('00') })
    expect(lines(await scanBytes(bytes, Range.rows('b', undefined)))).toEqual(lines([cell('pear')]))
  })

  test('snappy frames may hold several pieces, or none', async () => {
    const cells = rows(20)
    const raw = plainBlock(cells)
    const framed = new ByteWriter().int32(raw.length)
    for (const piece of [compressSync(raw.subarray(0, 100)), compressSync(raw.subarray(100))]) {
      framed.int32(piece.length).bytes(piece)
    }
    const file = new Assembler()
    const entry = { last: cells[19], cells: 20, region: file.block(framed.int32(0).build(), raw.length) }
    const bytes = file.rootedGroup(cells[0], indexBlock(0, [entry])).finish({ codec: 'snappy' })
    expect(lines(await scanBytes(bytes))).toEqual(lines(cells))
  })

  test.each([
    [7, { major: 2 }, 'encrypted'],
    [8, { major: 3, encryption: 'AESCryptoService' }, 'encrypted'],
    [8, { major: 4 }, 'version 4, but this release reads up to version 3'],
    [9, {}, 'version 9, but this release reads up to version 8'],
    [5, {}, 'RFile version 5'],
    [7, { codec: 'lzo' }, 'compressed with "lzo"'],
    [8, { codec: 'zstd' }, 'compressed with "zstd"'],
  ])('version %i with %o is refused', async (version, options, reason) => {
    const error = await scanBytes(new Assembler(version).group([rows(1)]).finish(options)).catch((error) => error)
    expect(error.code).toBe('UNSUPPORTED_FORMAT')
    expect(error.message).toContain(reason)
    expect(error.message).toContain(PATH)
  })
})
