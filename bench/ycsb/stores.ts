// Moraine keeps a field in a cell. The key-value stores keep a record in one value, as YCSB's binding for RocksDB does,
// so there an update reads the record and writes it back.
import { ClassicLevel } from 'classic-level'
import { open as openLmdb } from 'lmdb'
import { type Cell, type Database, Mutation, open, Range } from '../../dist/index.js'
import { FIELD_BYTES, FIELDS, type Fields, type RecordStore } from './workloads.js'

export const TABLE = 'usertable'
const FAMILY = 'family'
const LOAD_BATCH = 1000

export async function moraineStore(db: Database): Promise<RecordStore> {
  await db.tables.create(TABLE, { ifNotExists: true })
  const mutationOf = (key: string, fields: Fields): Mutation =>
    fields.reduce((mutation, value, at) => mutation.put(FAMILY, FIELDS[at]!, value), new Mutation(key))
  const valuesOf = (cells: readonly Cell[]): Fields => cells.map((cell) => cell.value)
  return {
    async load(records) {
      const writer = db.writer(TABLE)
      for (const [key, fields] of records) await writer.add(mutationOf(key, fields))
      await writer.close()
    },
    read: async (key) => valuesOf(await db.get(TABLE, key)),
    update: (key, field, value) => db.write(TABLE, new Mutation(key).put(FAMILY, FIELDS[field]!, value)),
    insert: (key, fields) => db.write(TABLE, mutationOf(key, fields)),
    scan: async (start, rowLimit) => (await db.page(TABLE, { range: Range.rows(start), rowLimit })).rows.map(valuesOf),
    close: () => db.close(),
  }
}

interface KeyValueStore {
  get(key: string): Promise<Buffer | undefined> | Buffer | undefined
  putAll(entries: ReadonlyArray<readonly [string, Buffer]>): Promise<unknown>
  values(start: string, limit: number): Promise<Buffer[]> | Buffer[]
  close(): Promise<void>
}

function overKeyValues(store: KeyValueStore): RecordStore {
  const split = (record: Buffer): Fields =>
    FIELDS.map((_, at) => record.subarray(at * FIELD_BYTES, (at + 1) * FIELD_BYTES))
  return {
    async load(records) {
      const batch: Array<readonly [string, Buffer]> = []
      for (const [key, fields] of records) {
        if (batch.push([key, Buffer.concat(fields)]) >= LOAD_BATCH) await store.putAll(batch.splice(0))
      }
      await store.putAll(batch)
    },
    async read(key) {
      const record = await store.get(key)
      return record && split(record)
    },
    async update(key, field, value) {
      const record = (await store.get(key))!
      record.set(value, field * FIELD_BYTES)
      await store.putAll([[key, record]])
    },
    insert: async (key, fields) => void (await store.putAll([[key, Buffer.concat(fields)]])),
    scan: async (start, rows) => (await store.values(start, rows)).map(split),
    close: () => store.close(),
  }
}

export const STORES: Record<string, (directory: string) => Promise<RecordStore>> = {
  Moraine: async (dir) => moraineStore(await open({ dir })),
  async 'classic-level'(directory) {
    const db = new ClassicLevel<string, Buffer>(directory, { valueEncoding: 'buffer' })
    await db.open()
    return overKeyValues({
      get: (key) => db.get(key),
      putAll: (entries) =>
        entries.length === 1
          ? db.put(...entries[0]!, { sync: true })
          : db.batch(
              entries.map(([key, value]) => ({ type: 'put', key, value })),
              { sync: true },
            ),
      values: (gte, limit) => db.values({ gte, limit }).all(),
      close: () => db.close(),
    })
  },
  async lmdb(directory) {
    const db = openLmdb<Buffer, string>({ path: directory, encoding: 'binary', noSubdir: false })
    return overKeyValues({
      get: (key) => db.get(key),
      putAll: (entries) => Promise.all(entries.map(([key, value]) => db.put(key, value))).then(() => db.flushed),
      values: (start, limit) => [...db.getRange({ start, limit })].map(({ value }) => value),
      close: () => db.close(),
    })
  },
}
