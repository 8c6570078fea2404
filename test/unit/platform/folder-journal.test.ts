import { mkdir, readdir, readFile, rm, truncate, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { beforeEach, describe, expect, it } from 'vitest'
import { FolderJournal } from '../../../src/platform/local/journal.js'
import { bytesOf, collect, expectFailure } from '../../contract/fixture.js'
import { temporaryFolder } from '../../support/folders.js'
import { tornVersions, withEachByteFlipped } from './damage.js'
import { closedAfterTest, spyOnFiles, systemError } from './disk-support.js'

describe('FolderJournal', () => {
  let directory: string
  let journal: FolderJournal
  const segment = (first: number) => join(directory, 'log', `${String(first).padStart(16, '0')}.segment`)
  const read = async (from = 1) => (await collect(journal.read('log', from))).map(({ bytes }) => String(bytes))
  const append = (text: string) => journal.append('log', bytesOf(text))
  const reopen = async () => {
    await journal?.close()
    journal = closedAfterTest(new FolderJournal(directory, { segmentBytes: 50 }))
  }
  // Two records fill a segment, so the segments start at 1, 3 and 5.
  const texts = ['one', 'two', 'three', 'four', 'five']

  beforeEach(async () => {
    directory = await temporaryFolder()
    await reopen()
    await journal.create('log')
    for (const text of texts) await append(text)
  })

  it('keeps its records and its numbering across a reopen', async () => {
    await reopen()
    await journal.create('log')
    expect(await append('six')).toBe(6)
    expect(await read()).toEqual([...texts, 'six'])
  })

  it('writes the documented bytes', async () => {
    const sealed = (hex: string) => hex + crc32(Buffer.from(hex, 'hex')).toString(16).padStart(8, '0')
    expect(await readFile(segment(5), 'hex')).toBe(
      `${sealed('4d524e4a00000001')}${sealed('00000004000000000005')}${sealed('66697665')}a55a`,
    )
  })

  it('drops a torn last record of any length, and appends in its place', async () => {
    const start = (await readFile(segment(5))).length
    await append('a sixth record, longer than the one that replaces it')
    for (const torn of tornVersions(await readFile(segment(5)), start)) {
      await writeFile(segment(5), torn)
      await reopen()
      expect(await append('six')).toBe(6)
      await reopen()
      expect(await read()).toEqual([...texts, 'six'])
    }
  })

  it.each([1, 3, 5])('names segment %i when any byte of it is flipped', async (first) => {
    await journal.append('log', Buffer.alloc(20))
    await withEachByteFlipped(segment(first), async () => {
      await reopen()
      await expectFailure(read(), 'CORRUPT', segment(first))
    })
  })

  it('names an earlier segment that is cut at any length', async () => {
    for (let length = (await readFile(segment(3))).length - 1; length >= 0; length--) {
      await truncate(segment(3), length)
      await expectFailure(read(), 'CORRUPT', segment(3))
    }
  })

  it.each([1, 3, 5])('names segment %i when it is missing', async (first) => {
    await rm(segment(first))
    await reopen()
    await expectFailure(read(), 'CORRUPT', segment(first))
    await expectFailure(journal.readAt('log', first), 'CORRUPT', segment(first))
  })

  it('notices a segment under the wrong name, and a missing span', async () => {
    await writeFile(segment(3), await readFile(segment(1)))
    await expectFailure(read(), 'CORRUPT', segment(3))
    await rm(join(directory, 'log', '1-5.span'))
    await reopen()
    await expectFailure(read(5), 'CORRUPT', '.span')
  })

  it('refuses a segment of a newer format', async () => {
    const bytes = await readFile(segment(5))
    bytes.writeUInt32BE(2, 4)
    bytes.writeUInt32BE(crc32(bytes.subarray(0, 8)), 8)
    await writeFile(segment(5), bytes)
    await reopen()
    await expectFailure(read(), 'UNSUPPORTED_FORMAT', segment(5))
  })

  it('trims whole segments, under a reader too', async () => {
    const positions: number[] = []
    for await (const { position } of journal.read('log', 1)) {
      positions.push(position)
      await journal.trim('log', 5)
    }
    expect(positions).toEqual([1, 2, 5])
    expect((await readdir(join(directory, 'log'))).sort()).toEqual(['0000000000000005.segment', '5-5.span'])
    await reopen()
    expect(await read()).toEqual(['five'])
  })

  it('keeps the last record when the last segment is empty', async () => {
    await truncate(segment(5), 12)
    await reopen()
    await journal.trim('log', 100)
    expect(await read()).toEqual(['three', 'four'])
  })

  it('gets past what a crash leaves of a trim, a new segment and a new log', async () => {
    const trimmed = await readFile(segment(1))
    await append('six')
    await journal.trim('log', 3)
    await writeFile(segment(1), trimmed)
    await writeFile(segment(7), 'MR')
    await mkdir(join(directory, '.scratch'))
    await reopen()
    expect(await journal.list()).toEqual(['log'])
    await journal.create('other')
    expect(await append('seven')).toBe(7)
    expect(await read()).toEqual(['three', 'four', 'five', 'six', 'seven'])
    await expect(readFile(segment(1))).rejects.toThrow('ENOENT')
  })

  it.each(['ENOSPC', 'EDQUOT'])('carries on after %s, in a segment or on starting one', async (code) => {
    const writes = await spyOnFiles('writev')
    for (const position of [6, 7]) {
      writes.mockRejectedValueOnce(systemError(code))
      await expectFailure(append('lost'), 'STORAGE_FULL', directory)
      expect(await append('kept')).toBe(position)
    }
    await reopen()
    expect(await read()).toEqual([...texts, 'kept', 'kept'])
  })

  it.each(['write', 'roll-back'])('answers nothing more after a failed %s, until it is reopened', async (step) => {
    const [writes, syncs] = [await spyOnFiles('writev'), await spyOnFiles('datasync')]
    writes.mockRejectedValueOnce(systemError(step === 'write' ? 'EIO' : 'ENOSPC'))
    if (step === 'roll-back') syncs.mockRejectedValueOnce(systemError('ENOSPC'))
    await expectFailure(append('unknown'), 'IO_ERROR', segment(5))
    await expectFailure(append('next'), 'IO_ERROR', segment(5))
    await expectFailure(journal.readAt('log', 6), 'IO_ERROR')
    await reopen()
    expect(await append('next')).toBe(6)
  })

  it('finishes the appends under way when it closes, and refuses later ones', async () => {
    const underWay = Promise.all([append('six'), append('seven')])
    await journal.close()
    await expectFailure(append('late'), 'CLOSED')
    expect(await underWay).toEqual([6, 7])
  })
})
