import { expect, test } from 'vitest'
import { type Database, lexicoders, Mutation, Range } from '../../src/index.js'
import { type DatabaseFactory, failsWith, put, read, SUM, withTable, write } from './support.js'

const cellsOf = (cells) => cells.map((cell) => `${cell.row}=${cell.value}`)

async function everyRead(db: Database, snapshot: string) {
  const splits = JSON.parse(JSON.stringify(await db.inputSplits('t', { snapshot })))
  const first = await db.page('t', { snapshot, rowLimit: 1 })
  const view = db.view('t', { key: { id: lexicoders.string }, columns: { q: lexicoders.string } })
  return {
    scan: await read(db, 't', { snapshot }),
    last: await read(db, 't', { snapshot, reverse: true, rowLimit: 1 }),
    batch: cellsOf(await db.batchScan('t', { snapshot, range: [Range.exact('a'), Range.exact('z')] }).toArray()).sort(),
    row: cellsOf(await db.get('t', 'a', { snapshot })),
    cell: String((await db.get('t', 'z', 'f', 'q', { snapshot }))?.value),
    page: cellsOf((await db.page('t', { snapshot, cursor: first.cursor })).rows.flat()),
    count: await db.count('t', { snapshot }),
    maxRow: String(await db.maxRow('t', { snapshot })),
    splits: await Promise.all(splits.map(async (split) => cellsOf(await db.scanSplit(split).toArray()))),
    view: await view.get({ id: 'absent' }, { snapshot }),
  }
}

export function historySuite(create: DatabaseFactory) {
  test('a snapshot is read in every way and restored, after its table has changed and gone', async () => {
    const db = await withTable(create, { splits: ['m'], iterators: [SUM], properties: { 'table.file.max': '9' } })
    await write(db, 't', [put('a', '1'), put('a', '2'), put('z', '5')])
    await write(db, 't', [new Mutation('zz').put('f', 'q', '1', { visibility: 'secret' })])
    await db.snapshots.create('t', 'first')
    await failsWith(db.snapshots.create('t', 'first'), 'SNAPSHOT_EXISTS')
    await write(db, 't', [put('a', '10'), put('b', '1'), new Mutation('z').delete('f', 'q')])
    await db.tables.merge('t')
    await db.tables.compact('t')
    const expected = {
      scan: ['a=3', 'z=5'],
      last: ['z=5'],
      batch: ['a=3', 'z=5'],
      row: ['a=3'],
      cell: '5',
      page: ['z=5'],
      count: { rows: 2, cells: 2 },
      maxRow: 'z',
      splits: [['a=3'], ['z=5']],
      view: undefined,
    }
    expect(await read(db, 't')).toEqual(['a=13', 'b=1'])
    expect(await everyRead(db, 'first')).toEqual(expected)
    await failsWith(db.deleteCells('t', { snapshot: 'first' }), 'INVALID_ARGUMENT', 'snapshot')
    await failsWith(read(db, 'other', { snapshot: 'first' }), 'INVALID_ARGUMENT', 'of the table t')

    await db.tables.delete('t', { purge: true })
    expect(await everyRead(db, 'first')).toEqual(expected)
    expect(await db.snapshots.list()).toMatchObject([{ name: 'first', table: 't', scheduled: false }])
    await db.snapshots.restore('first', 't')
    await db.snapshots.delete('first')
    await failsWith(read(db, 't', { snapshot: 'first' }), 'SNAPSHOT_NOT_FOUND')
    await db.users.setAuthorizations('root', ['secret'])
    await write(db, 't', [put('a', '1')])
    expect(await read(db, 't')).toEqual(['a=4', 'z=5', 'zz=1'])
    expect((await db.tables.splits('t')).map(String)).toEqual(['m'])
    expect(await db.settings.get({ table: 't' })).toMatchObject({ 'table.file.max': '9' })
  })

  test('a deleted table frees its name, and comes back with its unflushed writes until it is purged', async () => {
    const db = await create()
    const kept = async () => (await db.tables.listDeleted()).filter(({ name }) => name === 'gone')
    for (const value of ['first', 'second', 'third']) {
      await db.tables.create('gone')
      await db.write('gone', put('a', value))
      if (value !== 'third') await db.tables.delete('gone')
    }
    const [first] = await kept()
    expect(first.expiresAt - first.deletedAt).toBe(86_400_000)
    await failsWith(db.tables.undelete('gone'), 'TABLE_EXISTS', 'new name')
    await db.tables.undelete('gone', { id: first.id, newName: 'back' })
    await db.tables.delete('gone', { purge: true })
    await failsWith(read(db, 'gone'), 'TABLE_NOT_FOUND')
    await db.tables.undelete('gone')
    expect([await read(db, 'back'), await read(db, 'gone')]).toEqual([['a=first'], ['a=second']])

    await db.tables.delete('gone')
    await failsWith(db.write('gone', put('a')), 'TABLE_NOT_FOUND')
    await db.tables.purge('gone')
    await failsWith(db.tables.undelete('gone'), 'TABLE_NOT_FOUND', 'table.delete.retention')
    expect(await kept()).toEqual([])
  })
}
