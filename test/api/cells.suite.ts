import { expect, test } from 'vitest'
import { type Database, Mutation } from '../../src/index.js'
import { type DatabaseFactory, failsWith, put, read, SUM, withTable, write } from './support.js'

const timestamps = async (db: Database) => (await db.scan('t').toArray()).map((cell) => cell.timestamp)
const erase = (row: string) => new Mutation(row).delete('f', 'q')

export function cellsSuite(create: DatabaseFactory) {
  test('millisecond time follows the clock, and one mutation has one time', async () => {
    const db = await withTable(create)
    const before = Date.now()
    await write(db, 't', [put('a').put('f', 'other', 'v')])
    const [first, second] = await timestamps(db)
    expect(first).toBeGreaterThanOrEqual(before)
    expect(first).toBeLessThanOrEqual(Date.now())
    expect(second).toBe(first)
  })

  test('logical time counts mutations, and goes on in both halves of a split', async () => {
    const db = await withTable(create, { timeType: 'logical' })
    await write(db, 't', [put('a'), put('b')])
    await db.tables.addSplits('t', ['m'])
    await write(db, 't', [put('c'), put('z')])
    expect(await timestamps(db)).toEqual([1n, 2n, 3n, 3n])
  })

  test('chosen timestamps use all 64 bits, newest first', async () => {
    const db = await withTable(create, { defaultIterators: false })
    const times = [2n ** 63n - 1n, 2n ** 32n, 0n, -1n, -(2n ** 63n)]
    await write(
      db,
      't',
      times.toReversed().map((timestamp) => new Mutation('a').put('f', 'q', '', { timestamp })),
    )
    await db.tables.compact('t')
    expect(await timestamps(db)).toEqual(times)
  })

  test('of a put and a delete in the same millisecond, the later one wins', async () => {
    const db = await withTable(create)
    await write(db, 't', [put('a', '1'), erase('a'), put('a', '2'), put('a', '3'), put('b'), erase('b')])
    expect(await read(db, 't')).toEqual(['a=3'])
    await db.tables.compact('t')
    expect(await read(db, 't')).toEqual(['a=3'])
  })

  test('a scan shows only what its authorizations allow', async () => {
    const db = await withTable(create)
    const labelled = (row: string, visibility: string) => new Mutation(row).put('f', 'q', 'v', { visibility })
    await write(db, 't', [put('all'), labelled('both', 'a&b'), labelled('either', 'a|b'), labelled('quoted', '"x y"')])
    expect(await read(db, 't')).toEqual(['all=v'])
    await db.users.setAuthorizations(db.user, ['a', 'b', 'x y'])
    await write(db, 't', [erase('both')])
    expect(await read(db, 't')).toEqual(['all=v', 'both=v', 'either=v', 'quoted=v'])
    expect(await read(db, 't', { authorizations: ['b'] })).toEqual(['all=v', 'either=v'])
    expect(await read(db, 't', { authorizations: [] })).toEqual(['all=v'])
    await db.users.setAuthorizations(db.user, ['a'])
    await failsWith(read(db, 't', { authorizations: ['b'] }), 'BAD_AUTHORIZATIONS')
    await db.settings.set({ 'table.security.scan.visibility.default': 'b' }, { table: 't' })
    expect(await read(db, 't')).toEqual(['either=v'])
  })

  test('with assigned time, a sum never takes in values from before a delete', async () => {
    const db = await withTable(create, { iterators: [SUM] })
    for (const mutations of [[put('r', '5')], [erase('r')], [put('r', '7'), erase('r'), put('r', '2')]]) {
      await write(db, 't', mutations)
      await db.tables.flush('t')
    }
    expect(await read(db, 't')).toEqual(['r=2'])
  })

  test('a value that its combiner refuses fails only its scans, and is kept until the combiner goes', async () => {
    const db = await withTable(create, { iterators: [SUM] })
    await write(db, 't', [put('r', '1'), put('r', 'many')])
    await db.tables.flush('t')
    await db.tables.addSplits('t', ['m'])
    await failsWith(read(db, 't'), 'ITERATOR_FAILED')
    const names = Object.keys(await db.settings.get({ table: 't' })).filter((name) => name.includes('.sum'))
    await db.settings.remove(names, { table: 't' })
    expect(await read(db, 't')).toEqual(['r=many'])
  })

  test.each([
    { scopes: ['scan', 'minc', 'majc'], afterFlush: 'r=7' },
    { scopes: ['scan'], afterFlush: 'r=2' },
  ])('a sum in $scopes, written behind a flushed delete, gives $afterFlush', async ({ scopes, afterFlush }) => {
    // A flush cannot see a delete marker in an older file. Only chosen timestamps can put a value behind one.
    const db = await withTable(create, { iterators: [SUM] })
    const unwanted = Object.keys(await db.settings.get({ table: 't' })).filter(
      (name) => /^table\.iterator\./.test(name) && !scopes.includes(name.split('.')[2]!),
    )
    await db.settings.remove(unwanted, { table: 't' })
    await write(db, 't', [new Mutation('r').delete('f', 'q', { timestamp: 10 })])
    await db.tables.flush('t')
    await write(db, 't', [new Mutation('r').put('f', 'q', '5', { timestamp: 5 }).put('f', 'q', '2', { timestamp: 20 })])
    expect(await read(db, 't')).toEqual(['r=2'])
    await db.tables.flush('t')
    expect(await read(db, 't')).toEqual([afterFlush])
  })
}
