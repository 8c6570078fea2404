import { test, vi } from 'vitest'
import { MemoryVolume } from '../../../src/platform/memory/volume.js'
import { systemRandom } from '../../../src/platform/system.js'
import { writeOverflow } from '../../../src/storage/log/overflow-files.js'
import { writeFile } from '../../../src/storage/volume-files.js'
import { failsWith } from '../../api/support.js'

test.each([
  ['is still away', 'UNAVAILABLE'],
  ['is back', 'NOT_FOUND'],
] as const)('records do not count as moved if the mount went during the write and %s', async (mount, code) => {
  const [volume, beneath] = [new MemoryVolume(), new MemoryVolume()]
  await writeFile({ volume, path: 'id/mark' }, [Buffer.from('x')])
  vi.spyOn(volume, 'create').mockImplementation(async (path) => {
    if (mount === 'is still away') await volume.remove('id/mark')
    return beneath.create(path)
  })
  const site = { instanceId: 'id', places: [{ directory: 'logs/name', witness: 'id' }] }
  const run = [{ position: 1, bytes: Buffer.from('record') }]
  await failsWith(writeOverflow({ volume, random: systemRandom }, site, 'log', run), code)
})
