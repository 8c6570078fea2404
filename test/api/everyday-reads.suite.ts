import { expect, test } from 'vitest'
import { ConditionalMutation, type Database, iterators, Mutation, type PageOptions, Range } from '../../src/index.js'
import {
  type DatabaseFactory,
  failsWith,
  numberedRows,
  openScans,
  put,
  read,
  rowName,
  withTable,
  write,
} from './support.js'

const labelled = (row: string, visibility: string) => new Mutation(row).put('f', 'q', visibility, { visibility })

async function withTenants(create: DatabaseFactory) {
  const db = await withTable(create, { splits: ['b'] })
  await db.users.setAuthorizations(db.user, ['x', 'y'])
  await write(db, 't', [labelled('a', 'x'), labelled('b', 'y'), labelled('c', 'x'), labelled('d', 'y')])
  return db
}

async function pagesOf(db: Pick<Database, 'page'>, options: PageOptions) {
  const pages: string[] = []
  let cursor: string | undefined
  do {
    const page = await db.page('t', { ...options, cursor })
    pages.push(page.rows.map((cells) => cells[0]!.row).join())
    cursor = page.cursor
  } while (cursor)
  return pages
}

export function everydayReadsSuite(create: DatabaseFactory) {
  test('the last rows come first, whole, and leave no scan open', async () => {
    const db = await withTable(create, { splits: [rowName(1000), rowName(2998)] })
    await write(
      db,
      't',
      numberedRows(3000).map((mutation) => mutation.put('f', 'r', 'second')),
    )
    await db.tables.flush('t')
    const last = [2999, 2998, 2997].flatMap((number) => [`${rowName(number)}=${number}`, `${rowName(number)}=second`])
    expect(await read(db, 't', { reverse: true, rowLimit: 3 })).toEqual(last)
    expect(await read(db, 't', { rowLimit: 1 })).toEqual([`${rowName(0)}=0`, `${rowName(0)}=second`])
    expect(await openScans(db, 't')).toEqual([])
    expect(await read(db, 't', { reverse: true, limit: 3 })).toEqual(last.slice(0, 3))
    expect(await read(db, 't', { rowLimit: 0 })).toEqual([])
    expect(await db.count('t')).toEqual({ rows: 3000, cells: 6000 })
    expect(await db.count('t', { rowLimit: 1500, columns: ['f'] })).toEqual({ rows: 1500, cells: 3000 })
    expect(await db.deleteCells('t', { reverse: true, rowLimit: 2 })).toBe(4)
    await db.tables.offline('t')
    expect(await read(db, 't', { reverse: true, rowLimit: 1, offline: true })).toEqual(last.slice(4))
    expect(await db.count('t', { offline: true })).toEqual({ rows: 2998, cells: 5996 })
  })

  test('pages follow each other in both directions, and the last has no cursor', async () => {
    const db = await withTenants(create)
    expect(await pagesOf(db, { rowLimit: 2 })).toEqual(['a,b', 'c,d'])
    expect(await pagesOf(db, { rowLimit: 3, reverse: true })).toEqual(['d,c,b', 'a'])
    expect(await pagesOf(db, { rowLimit: 1, authorizations: ['x'] })).toEqual(['a', 'c'])
    expect(await db.page('t', { range: Range.prefix('z'), cursor: null })).toStrictEqual({ rows: [] })
  })

  test('a cursor tells nothing and grants nothing', async () => {
    const db = await withTenants(create)
    await db.tables.create('other')
    await write(db, 't', [put('b-secret-key')])
    const { cursor } = await db.page('t', { rowLimit: 3 })
    expect(cursor).toMatch(/^[\w-]+$/)
    expect(Buffer.from(cursor!, 'base64url').includes('secret')).toBe(false)
    expect((await db.page('t', { cursor, authorizations: ['y'] })).rows.flat().map(({ row }) => `${row}`)).toEqual([
      'd',
    ])
    expect((await db.page('t', { cursor, range: Range.exact('a') })).rows).toEqual([])
    const flipped = cursor!.replace(/(?<=^.{25})./, (character) => (character === 'A' ? 'B' : 'A'))
    for (const bad of ['', '!', 'AQ', flipped, `${cursor}A`])
      await failsWith(db.page('t', { cursor: bad }), 'INVALID_ARGUMENT', 'cursor')
    await failsWith(db.page('other', { cursor }), 'INVALID_ARGUMENT', 'another table')
    await failsWith(db.page('t', { cursor, reverse: true }), 'INVALID_ARGUMENT', 'other direction')
  })

  test('a narrowed handle reads only what its authorizations allow, on every path', async () => {
    const db = await withTenants(create)
    const x = db.withAuthorizations(['x'])
    const rows = (cells: ReadonlyArray<{ row: Buffer }>) => cells.map(({ row }) => String(row)).sort()
    const splitRows = async (splits) =>
      rows((await Promise.all(splits.map((split) => x.scanSplit(split).toArray()))).flat())
    expect(rows(await x.scan('t').toArray())).toEqual(['a', 'c'])
    expect(rows(await x.batchScan('t', { authorizations: undefined }).toArray())).toEqual(['a', 'c'])
    expect(await splitRows(await db.inputSplits('t'))).toEqual(['a', 'c'])
    expect(rows(await db.scanSplit((await x.inputSplits('t'))[0]!).toArray())).toEqual(['a'])
    expect([await x.get('t', 'b'), await x.get('t', 'b', 'f', 'q')]).toEqual([[], undefined])
    expect([String(await x.maxRow('t')), await x.count('t'), await pagesOf(x, {})]).toEqual([
      'c',
      { rows: 2, cells: 2 },
      ['a,c'],
    ])
    expect(await x.withAuthorizations([]).count('t')).toEqual({ rows: 0, cells: 0 })
    const guess = new ConditionalMutation('b').ifEquals('f', 'q', 'y', { visibility: 'y' }).put('f', 'hit', '')
    expect(await x.conditionalWriter('t').write(guess)).toEqual({ status: 'invisible' })

    const wider = { authorizations: ['x', 'y'] }
    const [wideSplit] = await db.inputSplits('t', wider)
    const attempts = [
      () => x.withAuthorizations(['y']),
      ...['scan', 'batchScan', 'page', 'count', 'maxRow', 'inputSplits', 'deleteCells', 'conditionalWriter'].map(
        (call) => () => x[call]('t', wider),
      ),
      () => x.get('t', 'b', wider),
      () => x.get('t', 'b', 'f', 'q', wider),
      () => x.scanSplit(wideSplit!),
      () => db.withAuthorizations(['z']).count('t'),
    ]
    for (const attempt of attempts) await failsWith((async () => attempt())(), 'BAD_AUTHORIZATIONS')
    expect(await x.deleteCells('t', {})).toBe(2)
    expect(await read(db, 't')).toEqual(['b=y', 'd=y'])
  })

  test("a narrowed handle cannot write under another's label, and closing it leaves the database open", async () => {
    const db = await withTenants(create)
    const x = db.withAuthorizations(['x'])
    const theft = new ConditionalMutation('b').ifAbsent('f', 'none').delete('f', 'q', { visibility: 'y' })
    const writer = x.writer('t')
    const attempts = [
      () => writer.add(theft),
      () => x.multiWriter().add('t', labelled('b', 'x&y')),
      () => x.conditionalWriter('t').write(theft),
      () => x.conditionalWriter('t').writeAll([theft]),
    ]
    for (const attempt of attempts) await failsWith(attempt(), 'BAD_AUTHORIZATIONS', 'may not write')
    await writer.add(labelled('e', 'x|y'))
    await x.close()
    expect(await read(db, 't')).toEqual(['a=x', 'b=y', 'c=x', 'd=y', 'e=x|y'])
  })

  test('a table can be created if need be, and with a time to live', async () => {
    const db = await create()
    const options = { ifNotExists: true, ttlMs: 3_600_000 }
    // Whoever loses the race can use the table at once, too.
    await Promise.all([1, 2, 3].map(() => db.tables.create('t', options).then(() => db.write('t', put('young')))))
    await write(db, 't', [put('young'), new Mutation('old').put('f', 'q', 'v', { timestamp: Date.now() - 7_200_000 })])
    await db.tables.create('t', options)
    expect(await read(db, 't')).toEqual(['young=v'])
    await db.tables.compact('t')
    await db.iterators.remove('ageoff', { table: 't' })
    expect(await read(db, 't')).toEqual(['young=v'])
    await failsWith(db.tables.create('u', { ttlMs: 1, timeType: 'logical' }), 'INVALID_ARGUMENT', 'logical')
    await failsWith(
      db.tables.create('u', { ttlMs: 1, iterators: [iterators.ageOff({ ttlMs: 2 })] }),
      'INVALID_ARGUMENT',
      'another name',
    )
  })
}
