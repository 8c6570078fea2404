// What a folder must do on a full disk, whether that is a real one or a pretended one.
import { randomBytes } from 'node:crypto'
import { expect, type TestContext, test } from 'vitest'
import type { Database } from '../../src/index.js'
import { failsWith, numberedRows, put, read, SUM, write } from '../api/support.js'
import { openForTest } from './embedded.js'

/** It holds 8 MiB. `fill` takes whatever room is left, and `free` gives all that back. */
export interface SmallDisk {
  readonly dir: string
  fill(): Promise<unknown>
  free(): Promise<unknown>
}

const settings = { 'tserver.compaction.major.delay': '50ms' }
const megabytes = (count: number) => numberedRows(10 * count, () => randomBytes(100_000))

async function withTwoTables(dir: string, isFlushed: boolean): Promise<Database> {
  const db = await openForTest({ dir, settings })
  await db.tables.create('kept', { iterators: [SUM] })
  await db.tables.create('large', { splits: ['r000010'], properties: { 'table.file.compress.type': 'none' } })
  await write(db, 'kept', [put('a', '1'), put('a', '1')])
  await write(db, 'large', megabytes(3))
  if (!isFlushed) return db
  await db.close()
  return openForTest({ dir, settings })
}

export function fullDiskSuite(smallDisk: (context: TestContext) => Promise<SmallDisk>): void {
  for (const isFlushed of [true, false]) {
    for (const reopens of [true, false]) {
      const when = reopens ? 'that is opened on a full disk' : 'whose disk fills'
      test(`a folder ${when} is read, and deleting a table frees its ${isFlushed ? 'files' : 'log'}`, async (context) => {
        const { dir, fill } = await smallDisk(context)
        let db = await withTwoTables(dir, isFlushed)
        await fill()
        if (reopens) {
          await db.close()
          await fill()
          db = await openForTest({ dir, settings })
        }
        expect([await read(db, 'kept'), (await read(db, 'large')).length]).toEqual([['a=2'], 30])
        await failsWith(write(db, 'large', megabytes(1)), 'STORAGE_FULL')
        await failsWith(db.tables.create('new'), 'STORAGE_FULL', 'delete a table')
        await db.tables.delete('large')
        await db.tables.create('new')
        await write(db, 'new', megabytes(1))
        await db.close()
        db = await openForTest({ dir })
        expect([await read(db, 'kept'), (await read(db, 'new')).length]).toEqual([['a=2'], 10])
      })
    }
  }

  test('a write that finds the disk full gets the room of the oldest deleted table', async (context) => {
    const { dir, fill } = await smallDisk(context)
    const db = await withTwoTables(dir, true)
    await db.tables.clone('kept', 'recent')
    for (const table of ['large', 'recent']) await db.tables.delete(table)
    expect(await db.tables.listDeleted()).toHaveLength(2)
    await fill()
    await db.tables.create('new')
    await write(db, 'new', megabytes(1))
    expect(await db.tables.listDeleted()).toMatchObject([{ name: 'recent' }])
  })

  test('visits to a folder on a full disk lose nothing, and writes work again once there is room', async (context) => {
    const { dir, fill, free } = await smallDisk(context)
    let db = await withTwoTables(dir, false)
    for (let visit = 0; visit < 5; visit++) {
      await fill()
      await db.close()
      db = await openForTest({ dir, settings })
      expect(await read(db, 'kept')).toEqual(['a=2'])
      await failsWith(write(db, 'kept', [put('a', '1')]), 'STORAGE_FULL')
    }
    await free()
    await write(db, 'kept', [put('a', '1')])
    expect(await read(db, 'kept')).toEqual(['a=3'])
  })
}
