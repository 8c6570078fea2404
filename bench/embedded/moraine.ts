import { Mutation, open, Range } from '../../dist/index.js'
import {
  AUTHORIZATIONS,
  FAMILY,
  isLabelled,
  KEY_BYTES,
  keyBuffer,
  LABEL,
  numberOf,
  QUALIFIER,
  ROW_BYTES,
  setKey,
} from '../data.js'
import { BATCH_CELLS, CACHE_BYTES, MEMTABLE_BYTES, type Store } from './workloads.js'

/** What a writer counts for each cell, beyond its key and value. */
const INDEX_BYTES = 36
const TABLE = 'bench'

/** The peers' defaults. */
export const SMALL_BLOCKS = { 'table.file.compress.type': 'snappy', 'table.file.compress.blocksize': '4K' } as const

export async function openMoraine(dir: string, properties: Record<string, string> = {}): Promise<Store> {
  const settings = {
    'tserver.memory.tablet.max': String(MEMTABLE_BYTES),
    'tserver.memory.maps.max': String(2 * MEMTABLE_BYTES),
    'tserver.cache.data.size': String(CACHE_BYTES),
  }
  const db = await open({ dir, settings })
  if (!(await db.tables.exists(TABLE))) {
    await db.tables.create(TABLE, { properties })
    await db.users.setAuthorizations('root', AUTHORIZATIONS)
  }
  const row = keyBuffer(ROW_BYTES)
  const labelled = { visibility: LABEL }
  return {
    async write(cells, numberAt, valueFor) {
      const writer = db.writer(TABLE, { batchBytes: BATCH_CELLS * (KEY_BYTES + valueFor(0).length + INDEX_BYTES) })
      for (let position = 0; position < cells; position++) {
        const number = numberAt(position)
        const options = isLabelled(number) ? labelled : undefined
        await writer.add(new Mutation(setKey(row, number)).put(FAMILY, QUALIFIER, valueFor(number), options))
      }
      await writer.close()
    },
    compact: () => db.tables.compact(TABLE),
    async scan(check) {
      for await (const cells of db.scan(TABLE).batches()) for (const cell of cells) check.see(cell.value)
    },
    get: async (number) => (await db.get(TABLE, setKey(row, number)))[0]?.value,
    async getMany(numbers, found) {
      const range = numbers.map((number) => Range.exact(setKey(Buffer.from(row), number)))
      for (const cell of await db.scan(TABLE, { range }).toArray()) found(numberOf(cell.row), cell.value)
    },
    close: () => db.close(),
  }
}
