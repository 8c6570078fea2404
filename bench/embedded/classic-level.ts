import { ClassicLevel } from 'classic-level'
import { KEY_BYTES, keyBuffer, setKey } from '../data.js'
import { BATCH_CELLS, CACHE_BYTES, MEMTABLE_BYTES, type Store } from './workloads.js'

export async function openClassicLevel(directory: string): Promise<Store> {
  const db = new ClassicLevel<Buffer, Buffer>(directory, {
    keyEncoding: 'buffer',
    valueEncoding: 'buffer',
    writeBufferSize: MEMTABLE_BYTES,
    cacheSize: CACHE_BYTES,
  })
  await db.open()
  const key = keyBuffer(KEY_BYTES)
  return {
    async write(cells, numberAt, valueFor) {
      for (let first = 0; first < cells; first += BATCH_CELLS) {
        const batch = db.batch()
        for (let position = first; position < first + BATCH_CELLS; position++) {
          const number = numberAt(position)
          batch.put(setKey(key, number), valueFor(number))
        }
        await batch.write({ sync: true })
      }
    },
    compact: () => db.compactRange(Buffer.alloc(1), Buffer.alloc(1, 0xff)),
    async scan(check) {
      const iterator = db.iterator({ highWaterMarkBytes: 512 * 1024 })
      for (;;) {
        const entries = await iterator.nextv(BATCH_CELLS)
        if (entries.length === 0) return iterator.close()
        for (const [, value] of entries) check.see(value)
      }
    },
    get: (number) => db.get(setKey(key, number)),
    async getMany(numbers, found) {
      const values = await db.getMany(numbers.map((number) => setKey(Buffer.from(key), number)))
      for (const [at, value] of values.entries()) if (value) found(numbers[at]!, value)
    },
    close: () => db.close(),
  }
}
