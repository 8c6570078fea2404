import { expect, test } from 'vitest'
import { type Database, Mutation } from '../../src/index.js'
import { type DatabaseFactory, put, read, SUM, withTable, write } from './support.js'

const bad = (value: unknown) => value as never

const CALLS: Record<string, Array<(db: Database) => unknown>> = {
  TABLE_EXISTS: [(db) => db.tables.create('t')],
  NAMESPACE_NOT_FOUND: [(db) => db.tables.create('absent.t')],
  USER_DOESNT_EXIST: [(db) => db.users.authorizations('nobody'), (db) => db.users.setAuthorizations('nobody', [])],
  BAD_AUTHORIZATIONS: [(db) => read(db, 't', { authorizations: ['secret'] })],
  BAD_VISIBILITY: ['a|b&c', 'a&', '()', '""'].map((visibility) => () => put('r').put('f', 'q', '', { visibility })),
  TABLE_NOT_FOUND: [
    (db) => read(db, 'absent'),
    (db) => write(db, 'absent', [put('a')]),
    (db) => db.tables.delete('absent'),
    (db) => db.tables.flush('absent'),
    (db) => db.tables.compact('absent'),
    (db) => db.tables.addSplits('absent', ['m']),
    (db) => db.tables.splits('absent'),
    (db) => db.settings.get({ table: 'absent' }),
  ],
  INVALID_ARGUMENT: [
    (db) => db.tables.create(''),
    (db) => db.tables.create('a b'),
    (db) => db.tables.create('accumulo.x'),
    (db) => db.tables.create(bad(7)),
    (db) => db.tables.create('u', { timeType: bad('lunar') }),
    (db) => db.tables.create('u', { splits: bad('m') }),
    (db) => db.tables.create('u', { iterators: bad(SUM) }),
    (db) => db.tables.create('u', { properties: { 'table.file.max': 'many' } }),
    (db) => db.tables.create('u', { iterators: [{ ...SUM, className: 'NoSuchIterator' }] }),
    (db) => db.tables.delete('accumulo.metadata'),
    (db) => db.tables.addSplits('accumulo.root', ['m']),
    (db) => db.tables.addSplits('t', bad('m')),
    (db) => db.tables.addSplits('t', [bad(7)]),
    (db) => db.tables.flush('t', { after: 'z', through: 'a' }),
    (db) => db.settings.set({ nonsense: '1' }),
    (db) => db.settings.set({ 'table.file.max': bad(3) }),
    (db) => db.settings.set({ 'gc.cycle.delay': '1s' }, { table: 't' }),
    (db) => db.users.setAuthorizations(db.user, ['']),
    (db) => db.users.setAuthorizations(db.user, bad('a')),
    (db) => read(db, bad(undefined)),
    (db) => read(db, 't', { range: bad('a') }),
    (db) => read(db, 't', { columns: bad('f') }),
    (db) => read(db, 't', { columns: [bad(null)] }),
    (db) => read(db, 't', { timeoutMs: -1 }),
    (db) => read(db, 't', { rowBufferBytes: Number.NaN }),
    (db) => db.writer('t', { memoryBytes: 0 }),
    (db) => db.writer('t').add(bad({ row: 'a' })),
    (db) => db.writer('t').add(new Mutation('empty')),
    () => new Mutation(bad(7)),
    () => put('a', bad(null)),
    () => put('a').put('f', 'q', '', { timestamp: 1.5 }),
    () => put('a').put('f', 'q', '', { timestamp: 2n ** 63n }),
  ],
}

async function expectCode(db: Database, call: (db: Database) => unknown, code: string) {
  const outcome = await (async () => call(db))().then(
    () => 'no error',
    (error) => error.code ?? String(error),
  )
  expect.soft(outcome, String(call)).toBe(code)
}

export function badInputSuite(create: DatabaseFactory) {
  test('each bad call fails with its code, and changes nothing', async () => {
    const db = await withTable(create)
    const tables = await db.tables.list()
    for (const [code, calls] of Object.entries(CALLS)) for (const call of calls) await expectCode(db, call, code)
    expect(await db.tables.list()).toEqual(tables)
    expect(await read(db, 't')).toEqual([])
  })

  test('after close, every call fails with CLOSED', async () => {
    const db = await withTable(create)
    const writer = db.writer('t')
    await Promise.all([db.close(), db.close()])
    const calls = [() => db.tables.list(), () => db.tables.create('u'), () => db.writer('t'), () => read(db, 't')]
    for (const call of [...calls, () => writer.add(put('a'))]) await expectCode(db, call, 'CLOSED')
  })

  test('with a signal that has fired, every call fails with ABORTED', async () => {
    const db = await withTable(create)
    const options = { signal: AbortSignal.abort() }
    const calls = [
      () => db.tables.list(options),
      () => db.tables.create('u', options),
      () => read(db, 't', options),
      () => db.writer('t', options).add(put('a')),
    ]
    for (const call of calls) await expectCode(db, call, 'ABORTED')
    expect(await db.tables.exists('u')).toBe(false)
  })

  test('of several creations of one table, one succeeds', async () => {
    const db = await create()
    const outcomes = await Promise.all([1, 2, 3].map(() => db.tables.create('t').catch((error) => error.code)))
    expect(outcomes.sort()).toEqual(['TABLE_EXISTS', 'TABLE_EXISTS', undefined])
  })
}
