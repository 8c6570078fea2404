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
