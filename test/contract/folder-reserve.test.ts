import { statfs } from 'node:fs/promises'
import { expect, test, vi } from 'vitest'
import { FolderReserve } from '../../src/platform/local/reserve.js'
import { temporaryFolder } from '../support/folders.js'

vi.mock('node:fs/promises', async (original) => ({ ...(await original<object>()), statfs: vi.fn() }))

test('a disk that has room again is low only while writes keep failing', async () => {
  vi.mocked(statfs).mockResolvedValue({ bavail: 1e9, blocks: 2e9, bsize: 4096 } as never)
  let now = 0
  const reserve = new FolderReserve(await temporaryFolder(), { monotonic: () => now } as never)
  const lowAt: number[] = []
  for (now of [0, 1000, 2000, 3000, 9000]) {
    reserve.foundFull()
    if (await reserve.isLow()) lowAt.push(now)
  }
  expect(lowAt).toEqual([3000])
})
