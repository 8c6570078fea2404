// Operations that must change nothing that a reader can see.
import fc from 'fast-check'
import { anyRow, anyTable, attempt, operation } from './operation.js'

const anyTarget = fc.oneof(
  { weight: 3, arbitrary: fc.record({ table: anyTable, wait: fc.boolean() }) },
  { weight: 1, arbitrary: fc.record({ table: anyTable, through: anyRow }) },
  { weight: 1, arbitrary: fc.record({ table: fc.constantFrom('accumulo.metadata', 'accumulo.root') }) },
)

export const flush = operation({
  name: 'flush',
  weight: 5,
  arguments: anyTarget,
  async run({ db }, { table, ...options }) {
    await attempt(db.tables.flush(table, options), ['TABLE_NOT_FOUND'])
  },
})

export const compact = operation({
  name: 'compact',
  weight: 4,
  arguments: anyTarget,
  async run({ db }, { table, ...options }) {
    await attempt(db.tables.compact(table, options), ['TABLE_NOT_FOUND', 'ABORTED'])
  },
})

export const stopServer = operation({
  name: 'stopServer',
  weight: 1,
  arguments: fc.record({ server: fc.constantFrom('tserver1', 'tserver2', 'tserver1', 'tserver2', 'all') }),
  async run({ db, sleep }, { server }) {
    if (server !== 'all') return void (await attempt(db.servers.stop(server), ['NOT_FOUND']))
    // The masters stay for as long as restarted servers keep coming back.
    const patience = new AbortController()
    const stopping = attempt(db.servers.stopAll({ signal: patience.signal }), ['ABORTED'])
    await Promise.all([stopping, sleep(1000).then(() => patience.abort())])
  },
})
