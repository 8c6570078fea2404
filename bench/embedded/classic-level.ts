import { ClassicLevel } from 'classic-level'
import { KEY_BYTES, keyBuffer, perSecond, ScanCheck, scattered, setKey, valueSource } from '../data.js'
import { BATCH_CELLS, MEMORY_BYTES, type Rates, type Workload } from './contender.js'

export async function runClassicLevel(workload: Workload): Promise<Rates> {
  const { directory, cells, valueBytes, order, reads } = workload
  const options = {
    keyEncoding: 'buffer',
    valueEncoding: 'buffer',
    writeBufferSize: MEMORY_BYTES,
    cacheSize: 2 * MEMORY_BYTES,
  }
  const db = new ClassicLevel<Buffer, Buffer>(directory, options)
  await db.open()
  const valueFor = valueSource(valueBytes)
  const key = keyBuffer(KEY_BYTES)
  const ingest = await perSecond(cells, async () => {
    for (let first = 0; first < cells; first += BATCH_CELLS) {
      const batch = db.batch()
      for (let position = first; position < first + BATCH_CELLS; position++) {
        const number = order === 'random' ? scattered(position, cells) : position
        batch.put(setKey(key, number), valueFor(number))
      }
      await batch.write({ sync: true })
    }
  })
  await db.compactRange(Buffer.alloc(1), Buffer.alloc(1, 0xff))
  await db.close()

  await db.open()
  const check = new ScanCheck()
  const scan = await perSecond(cells, async () => {
    const iterator = db.iterator({ highWaterMarkBytes: 512 * 1024 })
    for (
      let entries = await iterator.nextv(BATCH_CELLS);
      entries.length > 0;
      entries = await iterator.nextv(BATCH_CELLS)
    ) {
      for (const [, value] of entries) check.see(value)
    }
    await iterator.close()
  })
  check.verify(workload)

  const verify = (value: Buffer | undefined, position: number): void => {
    if (!value?.equals(valueFor(scattered(position, cells)))) throw new Error('A look-up gave a wrong value')
  }
  const keyAt = (position: number): Buffer => setKey(keyBuffer(KEY_BYTES), scattered(position, cells))
  const batched = await perSecond(reads, async () => {
    for (let first = 0; first < reads; first += BATCH_CELLS) {
      const values = await db.getMany(Array.from({ length: BATCH_CELLS }, (_, at) => keyAt(first + at)))
      for (const [at, value] of values.entries()) verify(value, first + at)
    }
  })
  const single = await perSecond(reads, async () => {
    for (let position = 0; position < reads; position++) verify(await db.get(keyAt(position)), position)
  })
  await db.close()
  return { ingest, scan, 'reads in batches': batched, 'single reads': single }
}
