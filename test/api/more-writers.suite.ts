import { expect, test } from 'vitest'
import { ConditionalMutation, MultiWriteError, Mutation, Range } from '../../src/index.js'
import { type DatabaseFactory, failsWith, numberedRows, put, read, rowName, SUM, withTable, write } from './support.js'

export function moreWritersSuite(create: DatabaseFactory) {
  test('a multi-table writer keeps one memory bound, and reports failures by table', async () => {
    const db = await withTable(create)
    const tables = ['t', 'u', 'v']
    await Promise.all(tables.slice(1).map((table) => db.tables.create(table)))
    const writer = db.multiWriter({ memoryBytes: 20_000, latencyMs: 60_000 })
    for (const mutation of numberedRows(60, () => Buffer.alloc(1000))) {
      for (const table of tables) await writer.add(table, mutation)
      expect(writer.pendingBytes).toBeLessThan(20_000)
    }
    await writer.add('absent', put('a'))
    const error = await writer.close().catch((thrown) => thrown)
    expect(error).toBeInstanceOf(MultiWriteError)
    expect([...error.errors]).toMatchObject([['absent', { code: 'TABLE_NOT_FOUND', notWritten: [expect.anything()] }]])
    for (const table of tables) expect(await read(db, table)).toHaveLength(60)
    await failsWith(writer.add('t', put('a')), 'CLOSED')
  })

  test('a large batch reaches a server in shares, in order', async () => {
    const db = await withTable(create, { properties: { 'table.file.compress.type': 'none' } })
    const writer = db.writer('t', { batchBytes: 2 ** 24, latencyMs: 60_000 })
    for (let version = 0; version < 50; version++) void writer.add(put('a', String(version).padEnd(100_000)))
    await writer.close()
    expect(writer.written).toBe(50)
    expect(Number((await db.get('t', 'a', 'f', 'q'))?.value)).toBe(49)
  })

  test('deleteCells deletes what a scan shows, and nothing else', async () => {
    const db = await withTable(create, { splits: ['a'] })
    const future = { timestamp: 2n ** 60n }
    const rows = [...'abc'].map((row) => put(row).put('f', 'later', 'v', future).put('g', 'q', 'kept'))
    await write(db, 't', [...rows, new Mutation('a').put('f', 'q', 'hidden', { visibility: 'hr' })])
    expect(await db.deleteCells('t', { range: Range.rows('a', 'b'), columns: ['f'] })).toBe(4)
    await write(db, 't', [put('b', 'again')])
    await db.users.setAuthorizations('root', ['hr'])
    expect(await read(db, 't')).toEqual(['a=hidden', 'a=kept', 'b=again', 'b=kept', 'c=v', 'c=v', 'c=kept'])
  })

  test('conditions test values, absence, timestamps, labels and iterators', async () => {
    const db = await withTable(create, { splits: ['a'] })
    await write(
      db,
      't',
      [1, 2].map((time) => new Mutation('a').put('f', 'q', String(time), { timestamp: time })),
    )
    const when = (row = 'a') => new ConditionalMutation(row).put('g', 'q', 'set')
    const cases = [
      [when().ifEquals('f', 'q', '2').ifAbsent('g', 'q'), 'accepted'],
      [when().ifEquals('f', 'q', '2').ifAbsent('g', 'q'), 'rejected'],
      [when('b').ifEquals('f', 'q', ''), 'rejected'],
      [when().ifEquals('f', 'q', '3'), 'rejected'],
      [when().ifEquals('f', 'q', '3', { iterators: [SUM] }), 'accepted'],
      [when().ifEquals('f', 'q', '2', { timestamp: 2 }), 'accepted'],
      [when().ifEquals('f', 'q', '2', { timestamp: 3 }), 'rejected'],
      [when('b').ifAbsent('f', 'q', { visibility: 'hr' }), 'invisible'],
    ] as const
    const writer = db.conditionalWriter('t')
    const results = await writer.writeAll(cases.map(([mutation]) => mutation))
    expect(results.map(({ status }) => status)).toEqual(cases.map(([, status]) => status))
    expect(await read(db, 't')).toEqual(['a=2', 'a=set'])
    await failsWith(writer.write(when()), 'INVALID_ARGUMENT', 'at least one condition')
    await failsWith(db.writer('t').add(cases[0][0]), 'INVALID_ARGUMENT', 'conditional writer')
    await expect(db.conditionalWriter('absent').write(cases[0][0])).rejects.toMatchObject({
      code: 'TABLE_NOT_FOUND',
      results: [{ status: 'notWritten' }],
    })
  })

  test('of rival conditional writes to each row, exactly one is accepted', async () => {
    const db = await withTable(create, { splits: [rowName(300)] })
    const claims = (name: string) =>
      Array.from({ length: 600 }, (_, row) =>
        new ConditionalMutation(rowName(row)).ifAbsent('f', 'q').put('f', 'q', name),
      )
    const names = ['x', 'y']
    const results = await Promise.all(names.map((name) => db.conditionalWriter('t').writeAll(claims(name))))
    const winners = (row: number) => names.filter((_, at) => results[at]![row]!.status === 'accepted')
    expect(await read(db, 't')).toEqual(Array.from({ length: 600 }, (_, row) => `${rowName(row)}=${winners(row)}`))
  })
}
