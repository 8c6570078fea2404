import { mkdir, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { Mutation } from '../../../src/index.js'
import { numberedRows, read, write } from '../../api/support.js'
import { openForTest } from '../../support/embedded.js'
import { temporaryFolder } from '../../support/folders.js'

const STUCK = `import { defineIterator } from 'moraine/plugin'
export default defineIterator({ create: () => async function* () { await new Promise(() => {}) } })`

test('a plug-in that hangs in every flush of its table keeps no memory from another, and loses no cell', async () => {
  const folder = join(await temporaryFolder(), 'plugins')
  await mkdir(folder)
  await writeFile(join(folder, 't.Stuck.mjs'), STUCK)
  const settings = {
    'general.dynamic.classpaths': folder,
    'general.plugins.timeout': '1h',
    'tserver.memory.maps.max': '1M',
  }
  const db = await openForTest({ memory: true, settings })
  const splits = [...'abcdefghijklmnopqrst']
  await db.tables.create('stuck', { splits, properties: { 'table.iterator.minc.p': '10,t.Stuck' } })
  await db.tables.create('other')
  await write(
    db,
    'stuck',
    splits.map((row) => new Mutation(row).put('f', 'q', Buffer.alloc(100_000))),
  )
  await write(
    db,
    'other',
    numberedRows(30, () => Buffer.alloc(100_000)),
  )
  await db.settings.remove(['table.iterator.minc.p'], { table: 'stuck' })
  expect([(await read(db, 'stuck')).length, (await read(db, 'other')).length]).toEqual([20, 30])
})
