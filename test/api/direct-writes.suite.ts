import { expect, test } from 'vitest'
import { ConditionalMutation, iterators, Mutation } from '../../src/index.js'
import { type DatabaseFactory, failsWith, put, read, withTable } from './support.js'

const NUMERIC = { properties: { 'table.constraint.1': 'numeric' } }
const outcome = (call: Promise<unknown>) =>
  call.then(
    () => 'ok',
    (error) => error.code,
  )

export function directWriteSuite(create: DatabaseFactory): void {
  test('a thousand callers write at once, and each gets its own outcome', async () => {
    const db = await withTable(create, NUMERIC)
    const values = Array.from({ length: 1000 }, (_, at) => (at % 7 === 0 ? 'bad' : `${at}`))
    const outcomes = await Promise.all(values.map((value, at) => outcome(db.write('t', put(`r${1000 + at}`, value)))))
    expect(outcomes).toEqual(values.map((value) => (value === 'bad' ? 'MUTATIONS_REJECTED' : 'ok')))
    expect(await read(db, 't')).toEqual(
      values.flatMap((value, at) => (value === 'bad' ? [] : `r${1000 + at}=${value}`)),
    )
  })

  test('a write of many mutations keeps their order over several rounds, and reports those that were rejected', async () => {
    const db = await withTable(create, NUMERIC)
    const filler = Array.from({ length: 30 }, (_, at) => put('filler', '7'.repeat(100_000 + at)))
    await expect(db.write('t', [put('r', '1'), ...filler, put('x', 'bad'), put('r', '2')])).rejects.toMatchObject({
      written: 32,
      rejected: [{ mutation: put('x', 'bad') }],
      unknown: [],
    })
    expect((await read(db, 't')).at(-1)).toBe('r=2')
  })

  test('a write that is wrong, cancelled or for no table stores nothing, and says so', async () => {
    const db = await withTable(create)
    await failsWith(db.write('t', [put('a'), new ConditionalMutation('b').ifAbsent('f', 'q')]), 'INVALID_ARGUMENT')
    await failsWith(db.write('t', [put('a'), new Mutation('b')]), 'INVALID_ARGUMENT')
    const cancelled = db.write('t', put('a'), { signal: AbortSignal.abort() })
    await expect(cancelled).rejects.toMatchObject({ code: 'ABORTED', notWritten: [put('a')] })
    const missing = ['a', 'b'].map((row) => db.write('none', put(row)).catch((error) => [error.code, error.notWritten]))
    expect(await Promise.all(missing)).toEqual(['a', 'b'].map((row) => ['TABLE_NOT_FOUND', [put(row)]]))
    await db.write('t', [])
    expect(await read(db, 't')).toEqual([])
  })

  test('closing waits for writes that nobody awaited', async () => {
    const db = await withTable(create)
    const written = outcome(db.write('t', put('a')))
    await db.close()
    expect([await written, await outcome(db.write('t', put('b')))]).toEqual(['ok', 'CLOSED'])
  })

  test.each([
    ['a plain column', {}],
    ['a table that keeps all versions', { defaultIterators: false }],
    ['a summed column', { iterators: [iterators.sum({ all: true, type: 'STRING' })] }],
  ])('increments of %s each give a value of their own', async (_, options) => {
    const db = await withTable(create, options)
    const totals = await Promise.all(Array.from({ length: 300 }, () => db.increment('t', 'r', 'f', 'q')))
    expect(totals.toSorted((a, b) => a - b)).toEqual(totals.map((_, at) => at + 1))
    await db.tables.compact('t')
    expect(await db.increment('t', 'r', 'f', 'q', -301)).toBe(-1)
    expect(await db.increment('t', 'r', 'f', 'q', 2n ** 60n)).toBe(2n ** 60n - 1n)
    expect(String((await db.get('t', 'r', 'f', 'q'))?.value)).toBe(String(2n ** 60n - 1n))
  })

  test('an increment that could not be exact changes nothing', async () => {
    const db = await withTable(create, { properties: { 'table.constraint.2': 'alphanum' } })
    const future = new Mutation('future').put('f', 'q', '1', { timestamp: 2 ** 50 })
    await db.write('t', [put('text', '1.5'), put('large', String(2n ** 63n - 2n)), future])
    const before = await read(db, 't')
    await failsWith(db.increment('t', 'text', 'f', 'q'), 'INVALID_ARGUMENT', 'whole number')
    await failsWith(db.increment('t', 'large', 'f', 'q', 1), 'INVALID_ARGUMENT', 'bigint')
    await failsWith(db.increment('t', 'large', 'f', 'q', 2n), 'INVALID_ARGUMENT', '64 bits')
    await failsWith(db.increment('t', 'future', 'f', 'q'), 'INVALID_ARGUMENT', 'later timestamp')
    await failsWith(db.increment('t', 'r', 'f', 'q', 0.5), 'INVALID_ARGUMENT', 'amount')
    await failsWith(db.increment('t', 'r', 'f', 'q', 1, { visibility: 'hr' }), 'BAD_AUTHORIZATIONS')
    await failsWith(db.increment('t', 'not alphanumeric', 'f', 'q'), 'MUTATIONS_REJECTED')
    expect(await read(db, 't')).toEqual(before)
  })

  test('deleteRow takes every version and label that the caller sees, and needs the right to read', async () => {
    const db = await withTable(create, { iterators: [iterators.sum({ columns: ['n'], type: 'STRING' })] })
    await db.users.setAuthorizations('root', ['a'])
    const row = new Mutation('r').put('f', 'q', 'open').put('f', 'future', 'v', { timestamp: 2 ** 50 })
    for (const visibility of ['a', 'b']) row.put('f', 'q', visibility, { visibility })
    await db.write('t', [row, put('r', 'newer'), put('r2', 'next')])
    await db.write(
      't',
      ['1', '1.5'].map((value) => new Mutation('r').put('n', 'q', value)),
    )
    await db.deleteRow('t', 'r')
    await db.deleteRow('t', 'absent')
    await db.users.setAuthorizations('root', ['a', 'b'])
    expect(await read(db, 't')).toEqual(['r=b', 'r2=next'])

    await db.users.create('ann', 'a password')
    await db.users.grant('ann', { table: 't', permission: 'WRITE' })
    const ann = await db.login('ann', 'a password')
    await failsWith(ann.deleteRow('t', 'r2'), 'PERMISSION_DENIED')
    await failsWith(ann.increment('t', 'r2', 'f', 'count'), 'PERMISSION_DENIED')
  })

  test('a narrowed handle writes, counts and deletes only under its own labels', async () => {
    const db = await withTable(create)
    await db.users.setAuthorizations('root', ['a', 'b'])
    const labelled = (visibility: string) => new Mutation('r').put('f', 'q', '5', { visibility })
    await db.write('t', labelled('b'))
    const a = db.withAuthorizations(['a'])
    await failsWith(a.write('t', [labelled('a'), labelled('b')]), 'BAD_AUTHORIZATIONS')
    await failsWith(a.increment('t', 'r', 'f', 'q', 1, { visibility: 'b' }), 'BAD_AUTHORIZATIONS')
    await failsWith(a.deleteRow('t', 'r', { authorizations: ['b'] }), 'BAD_AUTHORIZATIONS')
    expect(await a.increment('t', 'r', 'f', 'q', 1, { visibility: 'a' })).toBe(1)
    await a.deleteRow('t', 'r')
    expect(await read(db, 't')).toEqual(['r=5'])
  })

  test('no flush of a shared writer resolves over a rejected mutation', async () => {
    const db = await withTable(create, NUMERIC)
    const writer = db.writer('t')
    const save = (row: string, value: string) => outcome(writer.add(put(row, value)).then(() => writer.flush()))
    expect(await Promise.all([save('a', '1'), save('b', 'bad')])).toEqual(['MUTATIONS_REJECTED', 'MUTATIONS_REJECTED'])
    expect([await save('c', '3'), await outcome(writer.close())]).toEqual(['MUTATIONS_REJECTED', 'MUTATIONS_REJECTED'])
    expect(await read(db, 't')).toEqual(['a=1', 'c=3'])
  })

  test('a lone caller hears of a rejection at every flush until it goes on', async () => {
    const db = await withTable(create, NUMERIC)
    const writer = db.writer('t')
    await writer.add(put('a', 'bad'))
    await failsWith(writer.flush(), 'MUTATIONS_REJECTED')
    await failsWith(writer.flush(), 'MUTATIONS_REJECTED')
    await writer.add(put('b', '2'))
    await writer.close()
    expect(await read(db, 't')).toEqual(['b=2'])
  })
}
