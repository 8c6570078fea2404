import { once } from 'node:events'
import { expect, test } from 'vitest'
import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { inlineCompressor } from '../../../src/platform/memory/compressor.js'
import { MemoryVolume } from '../../../src/platform/memory/volume.js'
import { systemClock } from '../../../src/platform/system.js'
import { CompactionPool } from '../../../src/runtime/threads/compaction-pool.js'
import { FileStore } from '../../../src/storage/file-store.js'
import { runCompactionJob } from '../../../src/tablet/compaction-job.js'

function run(value) {
  const builder = new BatchBuilder()
  for (let row = 100; row < 900; row++) builder.add(`r${row}`, row % 2 ? 'f' : 'g', 'q', '', value, 0, 5, 0)
  return builder.build()
}

const job = (path, fields) => ({
  path,
  memory: [],
  inputs: [],
  span: { after: Buffer.from('r200') },
  iterators: [{ name: 'sum', priority: 10, className: 'sum', options: { all: 'true', type: 'STRING' } }],
  environment: { scope: 'minc', fullCompaction: false, now: 0 },
  groups: [{ name: 'one', families: [Buffer.from('g')] }],
  format: { codec: 'gz', blockBytes: 500, indexBlockBytes: 200 },
  ...fields,
})

test('a thread writes the same file as the event loop, and passes on failures and cancellation', async () => {
  const volume = new MemoryVolume()
  const files = new FileStore({
    volume,
    compressor: inlineCompressor,
    dataCacheBytes: () => 0,
    indexCacheBytes: () => 1e6,
  })
  const pool = new CompactionPool({ volume, clock: systemClock })
  const { signal } = new AbortController()
  const first = await pool.run(job('first.rf', { memory: [run('1')] }), signal)
  const inputs = [{ ...first, path: 'first.rf', span: {}, order: 1, bytes: first.sizeBytes }]
  const fields = { memory: [run('20'), run('300')], inputs }

  const threaded = await pool.run(job('threaded.rf', fields), signal)
  const inline = await runCompactionJob(files, job('inline.rf', fields), () => undefined)
  expect(threaded).toEqual({ sizeBytes: inline.sizeBytes, cells: 699 })
  expect(await volume.read('threaded.rf', 0, inline.sizeBytes)).toEqual(
    await volume.read('inline.rf', 0, inline.sizeBytes),
  )

  await expect(pool.run(job('bad.rf', { memory: [run('x')] }), signal)).rejects.toMatchObject({
    code: 'ITERATOR_FAILED',
  })
  const missing = { inputs: [{ ...inputs[0], path: 'gone.rf' }] }
  await expect(pool.run(job('lost.rf', missing), signal)).rejects.toMatchObject({ code: 'NOT_FOUND' })
  await expect(pool.run(job('late.rf', fields), AbortSignal.abort())).rejects.toMatchObject({ code: 'ABORTED' })
  expect(await pool.run(job('empty.rf', {}), signal)).toBeUndefined()

  const stored = []
  for await (const { path } of volume.list('')) stored.push(path)
  expect(stored.sort()).toEqual(['first.rf', 'inline.rf', 'threaded.rf'])
  pool.close()
})

test('a thread that dies, idle or at work, fails no later job', async () => {
  const volume = new MemoryVolume()
  const pool = new CompactionPool({ volume, clock: systemClock })
  const flush = (path) => pool.run(job(path, { memory: [run('1')] }), new AbortController().signal)
  const [[idle]] = await Promise.all([once(process, 'worker'), flush('first.rf')])
  await idle.terminate()

  const started = once(process, 'worker')
  const doomed = flush('second.rf').catch((error) => error.code)
  await (await started)[0].terminate()
  expect(await doomed).toBe('INTERNAL')
  await expect(volume.size('second.rf')).rejects.toMatchObject({ code: 'NOT_FOUND' })
  expect(await flush('third.rf')).toMatchObject({ cells: 699 })
  pool.close()
})

test('jobs share a thread, and one that fails or is cancelled leaves the others alone', async () => {
  const volume = new MemoryVolume()
  const cancel = new AbortController()
  // The only job that reads a file is cancelled while it does.
  volume.read = () => new Promise(() => cancel.abort())
  const pool = new CompactionPool({ volume, clock: systemClock }, 1)
  let threads = 0
  const count = () => threads++
  process.on('worker', count)
  const start = (path, fields, { signal } = new AbortController()) =>
    pool.run(job(path, fields), signal).then(
      ({ cells }) => cells,
      ({ code }) => code,
    )
  const inputs = [{ path: 'in.rf', span: {}, order: 1, cells: 1, bytes: 1000, sizeBytes: 1000 }]
  const outcomes = await Promise.all([
    start('a.rf', { memory: [run('1')] }),
    start('b.rf', { inputs }, cancel),
    start('c.rf', { memory: [run('x')] }),
    start('d.rf', { memory: [run('1'), run('2')], span: {} }),
  ])
  process.off('worker', count)
  expect([threads, ...outcomes]).toEqual([1, 699, 'ABORTED', 'ITERATOR_FAILED', 800])
  pool.close()
})
