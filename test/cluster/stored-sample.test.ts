import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { describe, it } from 'vitest'
import { MiniCluster } from '../../src/mini/index.js'
import { filterSettings, SAMPLE_SECRET } from '../promises/sample-settings.js'
import { fillServices } from '../promises/service-data.js'
import {
  EVEN_FILTER,
  expectUnfinished,
  expectWhole,
  expectWholeAgain,
  samples,
  unpack,
} from '../promises/stored-samples.js'
import { noServices } from './support.js'

describe.skipIf(noServices)("a release's cluster", () => {
  it.each(samples('cluster'))('%s starts whole, and its compaction goes on', async (name) => {
    const folder = await unpack(name)
    const dir = join(folder, 'mini')
    const { volume: writtenTo, ...services } = JSON.parse(readFileSync(join(folder, 'services.json'), 'utf8'))
    await expectUnfinished(join(dir, 'volume'))
    await fillServices(dir, services)
    const volume = pathToFileURL(join(dir, 'volume')).href
    const settings = {
      ...filterSettings(folder, EVEN_FILTER),
      'instance.secret': SAMPLE_SECRET,
      'instance.volumes': volume,
      'instance.volumes.replacements': `${writtenTo} ${volume}`,
    }
    for (const check of [(db) => expectWhole(db, `${volume}/export`), expectWholeAgain]) {
      await using cluster = await MiniCluster.start({ dir, tservers: 1, tracer: false, password: 'secret', settings })
      await using db = await cluster.connect()
      await check(db)
    }
  })
})
