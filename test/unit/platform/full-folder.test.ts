import { readdirSync, statSync } from 'node:fs'
import { type FileHandle, open } from 'node:fs/promises'
import { join } from 'node:path'
import { sumOf } from '../../../src/base/collections.js'
import { temporaryFolder } from '../../support/folders.js'
import { fullDiskSuite } from '../../support/full-disk.js'
import { spyOnFiles, systemError } from './disk-support.js'

const DISK_BYTES = 8 * 1024 * 1024

/** Files and directories may go while they are counted. */
function bytesIn(path: string): number {
  try {
    const stats = statSync(path)
    return stats.isDirectory() ? sumOf(readdirSync(path), (name) => bytesIn(join(path, name))) : stats.size
  } catch {
    return 0
  }
}

fullDiskSuite(async () => {
  const dir = await temporaryFolder()
  const sample = await open(dir)
  const { writev } = sample
  await sample.close()
  let capacity = DISK_BYTES
  let turn: Promise<unknown> = Promise.resolve()
  const spy = await spyOnFiles('writev')
  spy.mockImplementation(function (this: FileHandle, chunks: readonly Buffer[], position: number) {
    const written = turn.then(() => {
      if (bytesIn(dir) + sumOf(chunks, ({ length }) => length) > capacity) throw systemError('ENOSPC')
      return writev.call(this, chunks, position)
    })
    turn = written.catch(() => undefined)
    return written
  } as never)
  const resize = async (bytes: number) => {
    capacity = bytes
  }
  return { dir, fill: () => turn.then(() => resize(bytesIn(dir))), free: () => resize(DISK_BYTES) }
})
