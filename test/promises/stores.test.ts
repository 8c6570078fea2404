import { join } from 'node:path'
import { expect, test } from 'vitest'
import { moraineVersion } from '../../src/base/version.js'
import { open } from '../../src/index.js'
import { filterSettings } from './sample-settings.js'
import { EVEN_FILTER, expectUnfinished, expectWhole, expectWholeAgain, samples, unpack } from './stored-samples.js'

test.each(['folder', 'cluster'] as const)('this version has left the sample of a %s', (kind) => {
  expect(samples(kind)).toContain(`${moraineVersion()}-${kind}.zip`)
})

test.each(samples('folder'))('%s opens whole, and its compaction goes on', async (name) => {
  const folder = await unpack(name)
  await expectUnfinished(join(folder, 'store/files'))
  const options = { dir: join(folder, 'store'), settings: filterSettings(folder, EVEN_FILTER) }
  await using db = await open(options)
  await expectWhole(db, join(folder, 'export'))
  await db.close()

  await using again = await open(options)
  await expectWholeAgain(again)
})

test('a folder that 0.1.0 made deletes tables for good, until it is given a retention', async () => {
  const folder = await unpack('0.1.0-folder.zip')
  await using db = await open({ dir: join(folder, 'store'), settings: filterSettings(folder, EVEN_FILTER) })
  const keptAfterDelete = async () => {
    await db.tables.create('brief')
    await db.tables.delete('brief')
    return (await db.tables.listDeleted()).length
  }
  expect((await db.settings.get())['table.delete.retention']).toBe('0')
  expect(await keptAfterDelete()).toBe(0)
  await db.settings.set({ 'table.delete.retention': '1h' })
  expect(await keptAfterDelete()).toBe(1)
})
