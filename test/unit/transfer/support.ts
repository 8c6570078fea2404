import { afterAll, beforeAll } from 'vitest'
import { open } from '../../../src/index.js'
import { dump } from '../../../src/transfer/dump.js'
import { load } from '../../../src/transfer/load.js'

async function* inChunks(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size)
}

/** One store in memory for the tests of a file. */
export function useStore() {
  let tables = 0
  const store = {
    db: undefined,
    notices: [],
    newName: () => `t${tables++}`,
    async load(content, { chunkBytes = 65_536, name = 'in', ...options } = {}) {
      const table = options.table ?? store.newName()
      store.notices = []
      const input = { name, bytes: inChunks(Buffer.from(content), chunkBytes) }
      await load(store.db, input, { ...options, table, notify: (message) => store.notices.push(message) })
      return table
    },
    async dump(table, options) {
      let text = ''
      store.notices = []
      const notify = (message) => store.notices.push(message)
      for await (const part of dump(store.db, { table, format: 'jsonl', notify, ...options })) text += part
      return text
    },
    async cells(table) {
      const cells = await store.db.scan(table).toArray()
      return cells.map((cell) => `${cell.row} ${cell.family}:${cell.qualifier} [${cell.visibility}] ${cell.value}`)
    },
  }
  beforeAll(async () => {
    store.db = await open({ memory: true })
    await store.db.users.setAuthorizations('root', ['a', 'b'])
  })
  afterAll(() => store.db.close())
  return store
}
