import { expect, test } from 'vitest'
import { deferred } from '../../../src/base/async.js'
import { MoraineError } from '../../../src/base/errors.js'
import { inlineCompressor } from '../../../src/platform/memory/compressor.js'
import { batchOf, cell, PATH, Rig, rowName, rows } from './rfile-support.js'

const MIB = 1024 * 1024
const full = new MoraineError('STORAGE_FULL', 'No space is left')
const heavy = (count: number) =>
  Array.from({ length: count }, (_, at) => cell(rowName(at), 'f', 'q', 'v'.repeat(50_000)))
const expectNoFile = (rig: Rig) => expect(rig.memory.size(PATH)).rejects.toMatchObject({ code: 'NOT_FOUND' })

/** A rig whose uploads note each call, and run `before` ahead of it. */
function watched(before = (_call: string): unknown => undefined, compressor = inlineCompressor) {
  const rig = new Rig(compressor)
  const calls: string[] = []
  const watch = (upload, call) => async (bytes?) => {
    calls.push(call)
    await before(call)
    await upload[call](bytes)
  }
  rig.wrapUpload = (upload) =>
    Object.fromEntries(['write', 'finish', 'abort'].map((call) => [call, watch(upload, call)]))
  return { rig, calls }
}

test.each([
  ['rows', cell('b'), cell('a')],
  ['a row and its prefix', cell('ab'), cell('a')],
  ['families', cell('a', 'g'), cell('a', 'f')],
  ['qualifiers', cell('a', 'f', 'r'), cell('a', 'f', 'q')],
  ['timestamps', cell('a', 'f', 'q', '', 2 ** 31 - 1), cell('a', 'f', 'q', '', 2 ** 31)],
  ['a put and a delete', cell('a'), cell('a', 'f', 'q', '', 1, true)],
])('%s out of order are refused, also across batches and blocks', async (_, first, second) => {
  for (const [blockBytes, batchCells] of [
    [1000, 2],
    [1, 1],
  ]) {
    const { rig, calls } = watched()
    await expect(rig.write([{ cells: [first, second] }], { blockBytes }, batchCells)).rejects.toThrow('out of order')
    expect(calls).toEqual(['abort'])
  }
})

test.each([
  ['does not belong to the locality group "g"', [{ name: 'g', families: ['a'], cells: rows(1, 'b') }]],
  ['does not belong to the default', [{ name: 'g', families: ['a'], cells: [] }, { cells: rows(1, 'a') }]],
  ['shares a family', ['g', 'h'].map((name) => ({ name, families: ['a'], cells: [] }))],
  ['so many families', [{ name: 'g', families: Array(999_001).fill(''), cells: [] }]],
  ['No group may follow', [{ cells: [] }, { name: 'g', cells: [] }]],
  ['more than 1024 locality groups', Array.from({ length: 1024 }, (_, at) => ({ name: `g${at}`, cells: [] }))],
])('misuse of groups: %s', async (reason, groups) => {
  const rig = new Rig()
  await expect(rig.write(groups)).rejects.toThrow(reason)
  await expectNoFile(rig)
})

test.each([
  { codec: 'lzo' },
  { blockBytes: 0 },
  { indexBlockBytes: Number.NaN },
  { bloom: { depth: 'row', errorRate: 0 } },
  { bloom: { depth: 'value', errorRate: 0.1 } },
])('%o is refused', async (options) => {
  await expect(new Rig().create(options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
})

test('a file is uploaded in large chunks, and once finished takes nothing more and is not aborted', async () => {
  const { rig, calls } = watched()
  const writer = await rig.create()
  await writer.append(batchOf(heavy(50)))
  expect(await writer.finish()).toEqual({ cells: 50, sizeBytes: await rig.memory.size(PATH) })
  await expect(writer.append(batchOf([cell('z')]))).rejects.toMatchObject({ code: 'CLOSED' })
  await writer.abort()
  expect(calls).toEqual(['write', 'write', 'write', 'finish'])
})

test('a slow upload holds the writer back, and an abort waits for it', async () => {
  const gate = deferred()
  const { rig, calls } = watched(() => gate.promise)
  const writer = await rig.create()
  const appending = (async () => {
    for (const each of heavy(200)) await writer.append(batchOf([each]))
  })()
  await new Promise(setImmediate)
  expect(writer.cells * 50_000).toBeLessThan(3 * MIB)
  const aborting = writer.abort()
  expect(calls).toEqual(['write'])
  gate.resolve()
  await expect(appending).rejects.toMatchObject({ code: 'ABORTED' })
  await aborting
  expect(calls).toEqual(['write', 'abort'])
})

test.each(['write', 'finish'])('a failed %s of the upload surfaces, and leaves no file', async (failing) => {
  const { rig, calls } = watched((call) => call === failing && Promise.reject(full))
  await expect(rig.write([{ cells: heavy(50) }])).rejects.toBe(full)
  expect(calls.slice(-2)).toEqual([failing, 'abort'])
  await expectNoFile(rig)
})

test('a failed compression surfaces at every later call', async () => {
  const { rig } = watched(undefined, { compress: () => Promise.reject(full) })
  const writer = await rig.create({ codec: 'gz' })
  await expect(writer.append(batchOf(heavy(50)))).rejects.toBe(full)
  await expect(writer.finish()).rejects.toBe(full)
})

test('long keys that repeat close a block by its decoded size', async () => {
  const rig = new Rig()
  const file = await rig.write([{ cells: Array(100).fill(cell('r'.repeat(50_000))) }])
  expect((await rig.store.describe(file)).groups[0].dataBlocks).toBe(4)
})
