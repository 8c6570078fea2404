import { mkdir, readdir, readlink, realpath, truncate, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { beforeEach, describe, expect, it } from 'vitest'
import { FolderVolume } from '../../../src/platform/local/volume.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { bytesOf, expectFailure } from '../../contract/fixture.js'
import { temporaryFolder } from '../../support/folders.js'
import { PATIENCE } from '../../support/patience.js'
import { closedAfterTest, spyOnFiles, systemError } from './disk-support.js'

describe('FolderVolume', () => {
  let directory: string
  let volume: FolderVolume
  const store = async (path: string) => {
    const upload = await volume.create(path)
    await upload.write(bytesOf('0123'))
    await upload.finish()
  }

  const openFiles = async () => {
    const targets = (await readdir('/proc/self/fd')).map((fd) => readlink(`/proc/self/fd/${fd}`).catch(() => ''))
    return (await Promise.all(targets)).filter((target) => target.startsWith(directory)).length
  }

  beforeEach(async () => {
    directory = await realpath(await temporaryFolder())
    volume = closedAfterTest(new FolderVolume(directory, { openFilesMax: 3 }))
  })

  it("discards an earlier process's uploads, and leaves no empty directory", async () => {
    await mkdir(join(directory, 'a/b'), { recursive: true })
    await writeFile(join(directory, 'a/b/left.rf.moraine-upload'), 'half')
    await store('c/d/done.rf')
    await volume.discardUploads('', () => false)
    expect(await readdir(directory)).toEqual(['c'])
    await volume.remove('c/d/done.rf')
    expect(await readdir(directory)).toEqual([])
  })

  it('starts an upload in a directory that a removal is emptying', async () => {
    await store('a/b/0')
    for (let index = 1; index <= 30; index++)
      await Promise.all([volume.remove(`a/b/${index - 1}`), store(`a/b/${index}`)])
    expect(await readdir(join(directory, 'a/b'))).toEqual(['30'])
  })

  it('syncs the file and each directory above it', async () => {
    const syncs = await spyOnFiles('sync')
    await store('a/b/file')
    expect(syncs).toHaveBeenCalledTimes(4)
  })

  it('never finishes an upload whose sync has failed', async () => {
    const upload = await volume.create('file')
    const syncs = await spyOnFiles('sync')
    syncs.mockRejectedValueOnce(systemError('EIO'))
    await expectFailure(upload.finish(), 'IO_ERROR', join(directory, 'file'))
    await expectFailure(upload.finish(), 'CLOSED')
    expect(await readdir(directory)).toEqual([])
  })

  it('notices a file cut short while it is open, and refuses an absurd length', async () => {
    await store('file')
    await volume.read('file', 0, 4)
    await truncate(join(directory, 'file'), 2)
    await expectFailure(volume.read('file', 0, 4), 'CORRUPT', join(directory, 'file'))
    await expectFailure(volume.read('file', 0, 2 ** 50), 'CORRUPT')
    await expectFailure(volume.read('file', -1, 1), 'INVALID_ARGUMENT')
  })

  it.runIf(process.platform === 'linux')('closes a file that another process has deleted', async () => {
    const clock = new VirtualClock()
    const reader = closedAfterTest(new FolderVolume(directory, { clock }))
    for (const path of ['kept', 'deleted']) await store(path).then(() => reader.read(path, 0, 4))
    await volume.remove('deleted')
    expect(await openFiles()).toBe(2)
    clock.runNext()
    await expect.poll(openFiles, PATIENCE).toBe(1)
    await expectFailure(reader.read('deleted', 0, 4), 'NOT_FOUND')
  })

  it.runIf(process.platform === 'linux')('bounds its open files, and closes them all', async () => {
    const paths = Array.from({ length: 10 }, (_, index) => `file${index}`)
    await Promise.all(paths.map(store))
    await Promise.all(paths.map((path) => volume.read(path, 0, 4)))
    expect(await openFiles()).toBe(3)
    await volume.create('unfinished')
    await volume.close()
    expect(await openFiles()).toBe(0)
    expect((await readdir(directory)).sort()).toEqual(paths)
  })
})
