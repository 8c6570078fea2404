import { mkdir, readFile, rmdir, stat, truncate, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { beforeEach, describe, expect, it, vi } from 'vitest'
import { deferred } from '../../../src/base/async.js'
import { FolderCoordinator } from '../../../src/platform/local/coordinator.js'
import { CoordinatorLog } from '../../../src/platform/local/coordinator-log.js'
import { bytesOf, expectFailure } from '../../contract/fixture.js'
import { temporaryFolder } from '../../support/folders.js'
import { PATIENCE } from '../../support/patience.js'
import { tornVersions, withEachByteFlipped } from './damage.js'
import { closedAfterTest, spyOnFiles, systemError } from './disk-support.js'

describe('FolderCoordinator', () => {
  let path: string
  let coordinator: FolderCoordinator
  const reopen = async () => {
    await coordinator?.close()
    coordinator = closedAfterTest(await FolderCoordinator.open(path, { slackBytes: 2000 }))
  }
  const put = async (key: string, text: string, lease?: string) =>
    (await coordinator.commit({ puts: [{ key, value: bytesOf(text), lease }] }))!
  const contents = async () => (await coordinator.list('')).map(({ key, value }) => `${key}=${value}`)

  beforeEach(async () => {
    path = join(await temporaryFolder(), 'coordinator.log')
    await CoordinatorLog.format(path)
    await reopen()
  })

  it.each([0, 300])('keeps keys and revisions but no lease across a reopen, after %i more commits', async (count) => {
    const { id } = await coordinator.grantLease(1000)
    for (const key of ['kept', 'deleted', 'leased']) await put(key, '1')
    await put('leased', '2', id)
    await coordinator.commit({ deletes: ['deleted'] })
    for (let index = 0; index < count; index++) await put('busy', String(index), id)
    const kept = await coordinator.get('kept')
    const last = await put('leased', '3', id)
    await reopen()
    expect((await stat(path)).size).toBeLessThan(3000)
    expect(await coordinator.list('')).toEqual([kept])
    expect((await coordinator.grantLease(1000)).id).not.toBe(id)
    expect(await coordinator.leaseAlive(id)).toBe(false)
    expect(await put('next', '1')).toBeGreaterThan(last)
  })

  it('keeps its revision through a compaction that leaves no key', async () => {
    const { id } = await coordinator.grantLease(1000)
    const last = await coordinator.commit({
      deletes: ['k'.repeat(3000)],
      puts: [{ key: 'a', value: bytesOf(''), lease: id }],
    })
    await reopen()
    expect((await stat(path)).size).toBeLessThan(100)
    expect(await put('next', '1')).toBeGreaterThan(last!)
  })

  it('carries on when it cannot compact', async () => {
    await mkdir(`${path}.new`)
    await put('a', 'x'.repeat(3000))
    await put('a', '1')
    await coordinator.close()
    await rmdir(`${path}.new`)
    await reopen()
    expect(await contents()).toEqual(['a=1'])
  })

  it('stores commits that wait together in one write', async () => {
    const writes = await spyOnFiles('writev')
    await Promise.all(Array.from({ length: 10 }, (_, index) => put(`k${index}`, '')))
    expect(writes).toHaveBeenCalledTimes(2)
    await reopen()
    expect(await contents()).toHaveLength(10)
  })

  it('shows nothing of a commit that is not durable, and judges the next one without it', async () => {
    const write = deferred<never>()
    const writes = (await spyOnFiles('writev')).mockReturnValueOnce(write.promise)
    const lost = expectFailure(put('a', 'lost'), 'STORAGE_FULL', path)
    const next = coordinator.commit({
      conditions: [{ key: 'a', revision: 0 }],
      puts: [{ key: 'a', value: bytesOf('2') }],
    })
    await vi.waitFor(() => expect(writes).toHaveBeenCalled(), PATIENCE)
    expect(await contents()).toEqual([])
    write.reject(systemError('ENOSPC'))
    await Promise.all([lost, next])
    await reopen()
    expect(await contents()).toEqual(['a=2'])
  })

  it('needs no write for leases and checks', async () => {
    const { id } = await coordinator.grantLease(1000)
    const revision = await put('lock', '', id)
    const writes = await spyOnFiles('writev')
    await coordinator.grantLease(1000)
    expect(await coordinator.renewLease(id)).toBe(true)
    expect(await coordinator.commit({ conditions: [{ key: 'lock', revision }] })).toBe(revision)
    await coordinator.revokeLease(id)
    expect(await contents()).toEqual([])
    expect(writes).not.toHaveBeenCalled()
  })

  it('answers nothing more after a write of unknown outcome', async () => {
    const writes = await spyOnFiles('writev')
    writes.mockRejectedValueOnce(systemError('EIO'))
    await Promise.all(['a', 'b'].map((key) => expectFailure(put(key, '1'), 'IO_ERROR', path)))
    await expectFailure(coordinator.get('a'), 'IO_ERROR', path)
  })

  it('drops a torn last commit of any length', async () => {
    await put('a', '1')
    const start = (await stat(path)).size
    await coordinator.commit({ puts: [{ key: 'b', value: bytesOf('2') }], deletes: ['a'] })
    for (const torn of tornVersions(await readFile(path), start)) {
      await writeFile(path, torn)
      await reopen()
      expect(await contents()).toEqual(['a=1'])
    }
  })

  it('names its file when any byte is flipped, or the snapshot is cut', async () => {
    await put('a', '1')
    await put('b', '2')
    await withEachByteFlipped(path, () => expectFailure(reopen(), 'CORRUPT', path))
    await truncate(path, 20)
    await expectFailure(reopen(), 'CORRUPT', path)
    expect((await stat(path)).size).toBe(20)
  })
})
