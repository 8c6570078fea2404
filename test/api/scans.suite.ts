import { expect, test } from 'vitest'
import { Mutation, Range } from '../../src/index.js'
import { type DatabaseFactory, failsWith, numberedRows, put, read, rowName, withTable, write } from './support.js'

const SMALL_PAGES = { properties: { 'table.scan.max.memory': '1K' } }
const ROWS = 20_000

export function scansSuite(create: DatabaseFactory) {
  const loaded = async () => {
    const db = await withTable(create, SMALL_PAGES)
    await write(db, 't', numberedRows(ROWS))
    return db
  }

  test('overlapping ranges give each cell once, in order', async () => {
    const db = await withTable(create, { splits: ['b'] })
    await write(
      db,
      't',
      [...'abcde'].map((row) => put(row)),
    )
    const range = [Range.exact('e'), Range.rows('b', 'c'), Range.rows('a', 'b')]
    expect(await read(db, 't', { range })).toEqual(['a=v', 'b=v', 'c=v', 'e=v'])
    expect(await read(db, 't', { range: [] })).toEqual([])
  })

  test('a scan that is left early can be read again from its start', async () => {
    const db = await loaded()
    const scan = db.scan('t')
    for (let attempt = 0; attempt < 20; attempt++) {
      const cells = scan[Symbol.asyncIterator]()
      expect(String((await cells.next()).value.row)).toBe(rowName(0))
      await cells.return!()
      expect((await cells.next()).done).toBe(true)
    }
  })

  test('a scan goes on through a split and a compaction, without gap or repeat', async () => {
    const db = await loaded()
    const rows: string[] = []
    for await (const { row } of db.scan('t')) {
      if (rows.push(String(row)) !== 10) continue
      await db.tables.addSplits('t', [rowName(5), rowName(ROWS / 2)])
      await db.tables.compact('t')
    }
    expect(rows).toEqual(Array.from({ length: ROWS }, (_, row) => rowName(row)))
  })

  test.each(['ABORTED', 'CLOSED', 'TABLE_NOT_FOUND'] as const)('a scan under way fails with %s', async (code) => {
    const db = await loaded()
    const cancel = new AbortController()
    const causes = {
      ABORTED: () => cancel.abort(),
      CLOSED: () => db.close(),
      TABLE_NOT_FOUND: () => db.tables.delete('t'),
    }
    const scan = async () => {
      for await (const { row } of db.scan('t', cancel)) if (String(row) === rowName(0)) await causes[code]()
    }
    await failsWith(scan(), code)
  })

  test('a row larger than the row buffer is read whole, also while its tablet splits', async () => {
    const db = await withTable(create, SMALL_PAGES)
    const wide = new Mutation('wide')
    for (let column = 0; column < ROWS; column++) wide.put('f', rowName(column), 'v'.repeat(200))
    await write(db, 't', [wide])
    const count = async (isolated: boolean, splitAt?: string) => {
      let cells = 0
      for await (const _ of db.scan('t', { rowBufferBytes: 2000, isolated })) {
        if (cells++ === 0 && splitAt) await db.tables.addSplits('t', [splitAt])
      }
      return cells
    }
    expect(await count(true)).toBe(ROWS)
    expect(await count(false, 'a')).toBe(ROWS)
    expect(await count(true, 'b')).toBe(ROWS)
  })
}
