import { ClassicLevel } from 'classic-level'
import { KEY_BYTES, keyBuffer, numberOf, setKey } from '../data.js'
import { BATCH_CELLS, PAGE_ROWS, type Store } from './workloads.js'

export async function openClassicLevel(directory: string): Promise<Store> {
  const db = new ClassicLevel<Buffer, Buffer>(directory, { keyEncoding: 'buffer', valueEncoding: 'buffer' })
  await db.open()
  const key = keyBuffer(KEY_BYTES)
  return {
    async load(cells, numberAt, valueFor) {
      for (let first = 0; first < cells; first += BATCH_CELLS) {
        const batch = db.batch()
        for (let position = first; position < first + BATCH_CELLS; position++) {
          const number = numberAt(position)
          batch.put(setKey(key, number), valueFor(number))
        }
        await batch.write({ sync: true })
      }
    },
    put: (number, value) => db.put(setKey(Buffer.from(key), number), value, { sync: true }),
    async page(first, found) {
      for (const [each, value] of await db.iterator({ gte: setKey(key, first), limit: PAGE_ROWS }).all())
        found(numberOf(each), value)
    },
    async scan(check) {
      const iterator = db.iterator()
      for (;;) {
        const entries = await iterator.nextv(BATCH_CELLS)
        if (entries.length === 0) return iterator.close()
        for (const [, value] of entries) check.see(value)
      }
    },
    // It reads the key on another thread, by when the next caller would have changed a shared one.
    get: (number) => db.get(setKey(Buffer.from(key), number)),
    async getMany(numbers, found) {
      const values = await db.getMany(numbers.map((number) => setKey(Buffer.from(key), number)))
      for (const [at, value] of values.entries()) if (value) found(numbers[at]!, value)
    },
    close: () => db.close(),
  }
}
