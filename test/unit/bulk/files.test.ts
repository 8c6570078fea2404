import { strToU8, unzipSync, zipSync } from 'fflate'
import { expect, test } from 'vitest'
import { cellsOf } from '../../../src/data/cell.js'
import { Range } from '../../../src/data/range.js'
import { decodeExport, encodeExport } from '../../../src/fate/bulk/export-format.js'
import { ALL_FAMILIES } from '../../../src/iterators/iterator.js'
import { inlineCompressor } from '../../../src/platform/memory/compressor.js'
import { MemoryVolume } from '../../../src/platform/memory/volume.js'
import { verifyFile } from '../../../src/storage/rfile/verify.js'
import { ExternalSort } from '../../../src/transfer/external-sort.js'
import { fileStoreOn } from '../../../src/transfer/local-files.js'
import { RangePartitioner } from '../../../src/transfer/range-partitioner.js'
import { batchOf, startFile } from '../../support/rfiles.js'

test('a file whose groups together hold too much at once is refused', async () => {
  const volume = new MemoryVolume()
  const writer = await startFile(volume, 'wide.rf')
  for (const family of 'abcdefgh') {
    await writer.startGroup(family, [Buffer.from(family)])
    await writer.append(batchOf(['r', 's', 't'].map((row) => ({ row, family, value: 'x'.repeat(100_000) }))))
  }
  const file = { path: 'wide.rf', ...(await writer.finish()) }
  const verify = (bytesMax: number) =>
    verifyFile({ volume, compressor: inlineCompressor }, file, () => undefined, bytesMax)
  await expect(verify(500_000)).rejects.toMatchObject({ code: 'TOO_LARGE' })
  expect(await verify(2_000_000)).toEqual({ cells: 24, firstRow: Buffer.from('r'), lastRow: Buffer.from('t') })
})

test('an external sort merges in several passes, with the later of two equal keys first', async () => {
  const volume = new MemoryVolume()
  const sort = new ExternalSort(volume, 'run', 1)
  const cells = Array.from({ length: 40 }, (_, at) => ({ row: `r${(at * 3) % 7}`, value: `${at}` }))
  for (const cell of cells) await sort.add(batchOf([cell]))
  const files = fileStoreOn(volume)
  await sort.write(Range.all(), {
    files,
    path: 'out',
    format: { codec: 'none', blockBytes: 9999, indexBlockBytes: 999 },
  })
  const iterator = files.source(
    { path: 'out', sizeBytes: await volume.size('out') },
    { cacheData: false, cacheIndex: false },
  )()
  iterator.seek(Range.all(), ALL_FAMILIES)
  const sorted = cellsOf((await iterator.nextBatch())!).map(({ row, value }) => ({ row: `${row}`, value: `${value}` }))
  expect(sorted).toEqual(cells.toReversed().sort((a, b) => a.row.localeCompare(b.row)))
})

test('a split point is the last row of its partition', () => {
  const partitioner = new RangePartitioner(['m', 'd', 'm'])
  expect(['', 'd', 'd\0', 'm', 'z'].map((row) => partitioner.partitionOf(row))).toEqual([0, 0, 1, 1, 2])
  expect(() => partitioner.rangeOf(3)).toThrow(/no partition 3 among 3/)
})

test('an export keeps ages and times, and a newer, cut or oversized one is refused', () => {
  const origin = { srcInstanceName: 'i', srcInstanceID: 'i', srcTableName: 't', srcTableID: '1', srcCodeVersion: '1' }
  const files = [
    { path: 'd/Z.rf', bytes: 1, cells: 2 },
    { path: 'd/A.rf', bytes: 3, cells: 4, time: 7 },
  ]
  const exported = {
    properties: { a: 'b=c' },
    tablets: [{ span: {}, time: { type: 'logical', last: 7 } as const, files }],
  }
  const zip = encodeExport(origin, exported)
  expect(decodeExport(zip, 'x')).toEqual(exported)
  const withEntry = (name: string, bytes: Uint8Array) => Buffer.from(zipSync({ ...unzipSync(zip), [name]: bytes }))
  expect(() => decodeExport(withEntry('accumulo_export_info.txt', strToU8('exportVersion:2\n')), 'x')).toThrow(
    /version 2/,
  )
  expect(() => decodeExport(withEntry('metadata.bin', new Uint8Array()), 'x')).toThrow(/do not cover/)
  expect(() => decodeExport(zip.subarray(0, 100), 'x')).toThrow(/x is damaged/)
  expect(() => decodeExport(withEntry('table_config.txt', new Uint8Array(2 ** 21)), 'x')).toThrow(/has more than/)
})
