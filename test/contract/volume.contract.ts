import { randomBytes } from 'node:crypto'
import { describe, expect, it } from 'vitest'
import { mapConcurrently } from '../../src/base/async.js'
import { MoraineError } from '../../src/base/errors.js'
import type { Volume } from '../../src/platform/ports.js'
import { bytesOf, collect, eachTest, expectFailure, expectSameBytes, type Fixture, uniqueName } from './fixture.js'

/** Large enough that an adapter has to send part of it before the upload is finished. */
const LARGE_BYTES = 17 * 1024 * 1024

interface VolumeFixture extends Fixture<Volume> {
  /** For an adapter that sends in the background: resolves once the store has all that so many large uploads have sent. */
  arrived?(uploads: number, bytesEach: number): Promise<unknown>
}

export function volumeContract(name: string, factory: () => Promise<VolumeFixture>): void {
  describe(`Volume contract: ${name}`, () => {
    let volume: Volume
    let root: string
    let path: string
    let fixture: VolumeFixture
    eachTest(factory, (given) => {
      fixture = given
      volume = given.port
      root = uniqueName()
      path = `${root}/tables/!0/F01.rf`
    })
    const start = async (at: string, ...chunks: Buffer[]) => {
      const upload = await volume.create(at)
      for (const chunk of chunks) await upload.write(chunk)
      return upload
    }
    const store = async (at: string, ...chunks: Buffer[]) => (await start(at, ...chunks)).finish()
    const listed = async (directory: string) =>
      (await collect(volume.list(directory))).map((entry) => `${entry.path}:${entry.sizeBytes}`).sort()

    it('reads any range of what was written', async () => {
      await store(path, bytesOf('0123'), bytesOf(''), bytesOf('456789'))
      expect(await volume.size(path)).toBe(10)
      const read = async (offset: number, length: number) => String(await volume.read(path, offset, length))
      const ranges = await Promise.all([read(0, 10), read(3, 2), read(9, 1), read(4, 0), read(10, 0)])
      expect(ranges).toEqual(['0123456789', '34', '9', '', ''])
    })

    it('reads at once either the right bytes or none, and never throws', async () => {
      await store(path, bytesOf('0123456789'))
      await volume.read(path, 0, 1)
      const readNow = (at: string, offset: number, length: number) => {
        const target = Buffer.alloc(4, '.')
        return volume.readNow?.(at, offset, length, target) ? String(target) : undefined
      }
      expect(['345.', undefined]).toContain(readNow(path, 3, 3))
      const refused = [readNow(path, 8, 3), readNow(path, -1, 3), readNow(`${path}x`, 0, 3), readNow('../x', 0, 3)]
      await volume.remove(path)
      expect([...refused, readNow(path, 3, 3)]).toEqual(Array(5).fill(undefined))
    })

    it('keeps an empty file', async () => {
      await store(path)
      expect(await volume.size(path)).toBe(0)
      expect(await listed(root)).toEqual([`${path}:0`])
    })

    it('keeps a large file written in uneven pieces', async () => {
      const bytes = randomBytes(LARGE_BYTES)
      const cuts = [0, 1, 70_000, 9_000_000, 9_000_007, LARGE_BYTES]
      await store(path, ...cuts.slice(1).map((end, index) => bytes.subarray(cuts[index], end)))
      expectSameBytes(await volume.read(path, 0, LARGE_BYTES), bytes)
      expectSameBytes(await volume.read(path, 8_000_000, 1_500_000), bytes.subarray(8_000_000, 9_500_000))
    })

    it('fails with CORRUPT, naming the file, on a read past its end', async () => {
      await store(path, bytesOf('0123'))
      await expectFailure(volume.read(path, 0, 5), 'CORRUPT', path)
      await expectFailure(volume.read(path, 4, 1), 'CORRUPT', path)
      await expectFailure(volume.read(path, 100, 1), 'CORRUPT', path)
    })

    it('fails with NOT_FOUND, naming the file, where there is none', async () => {
      await store(path, bytesOf('a'))
      for (const absent of [`${root}/absent`, `${root}/tables`, `${path}/below`]) {
        await expectFailure(volume.size(absent), 'NOT_FOUND', absent)
        await expectFailure(volume.read(absent, 0, 1), 'NOT_FOUND', absent)
      }
    })

    it('shows a file only once it is finished', async () => {
      const upload = await start(path, Buffer.alloc(LARGE_BYTES))
      await expectFailure(volume.size(path), 'NOT_FOUND')
      expect(await listed(root)).toEqual([])
      await upload.finish()
      expect(await listed(root)).toEqual([`${path}:${LARGE_BYTES}`])
    })

    it('leaves nothing of an aborted upload', async () => {
      const upload = await start(path, bytesOf('a'))
      await upload.abort()
      await upload.abort()
      await expect(upload.finish()).rejects.toBeInstanceOf(MoraineError)
      expect(await listed(root)).toEqual([])
    })

    it('keeps a finished file when its upload is then aborted', async () => {
      const upload = await start(path, bytesOf('a'))
      await upload.finish()
      await upload.abort()
      expect(await listed(root)).toEqual([`${path}:1`])
    })

    it('lists the files at any depth below a directory', async () => {
      const paths = ['a/1', 'a/b/+r/2.rf', 'a/é x%20&.tmp', 'ab/3'].map((below) => `${root}/${below}`)
      for (const each of paths) await store(each, bytesOf('xy'))
      const entries = paths.map((each) => `${each}:2`)
      expect(await listed(`${root}/a`)).toEqual(entries.slice(0, 3))
      expect(await listed('')).toEqual(expect.arrayContaining(entries))
      expect(await listed(`${root}/absent`)).toEqual([])
      expect(await listed(paths[0]!)).toEqual([])
    })

    it('keeps many files written and read at once', async () => {
      const paths = Array.from({ length: 60 }, (_, index) => `${root}/${index % 3}/${index}.rf`)
      await mapConcurrently(paths, 8, (each) => store(each, bytesOf(each)))
      expect((await mapConcurrently(paths, 30, (each) => volume.read(each, 0, each.length))).map(String)).toEqual(paths)
    })

    it('removes a file, even one just read, and ignores an absent one', async () => {
      await store(path, bytesOf('a'))
      await volume.read(path, 0, 1)
      await volume.remove(path)
      await volume.remove(path)
      await expectFailure(volume.read(path, 0, 1), 'NOT_FOUND')
      expect(await listed(root)).toEqual([])
    })

    it('discards the unfinished uploads below a directory, except those to keep', async () => {
      const large = Buffer.alloc(LARGE_BYTES)
      await store(`${root}/a/done`, bytesOf('a'))
      const dropped = await start(`${root}/a/deep/dropped`, large)
      const kept = await start(`${root}/a/kept`, large)
      const outside = await start(`${root}/ab/outside`, large)
      // S3 leaves it open what becomes of a part that is on its way when its upload is aborted.
      await fixture.arrived?.(3, LARGE_BYTES)
      await volume.discardUploads(`${root}/absent`, () => false)
      await volume.discardUploads(`${root}/a`, (candidate) => candidate === `${root}/a/kept`)
      await expect(dropped.finish()).rejects.toBeInstanceOf(MoraineError)
      await dropped.abort()
      await kept.finish()
      await outside.finish()
      expect(await listed(root)).toEqual([
        `${root}/a/done:1`,
        `${root}/a/kept:${LARGE_BYTES}`,
        `${root}/ab/outside:${LARGE_BYTES}`,
      ])
    })

    it.each(['/a', '../a', 'a/../b', './a', 'a//b', '..', 'a\0b', 'a\\b'])('refuses the path %j', async (bad) => {
      await expectFailure(volume.create(bad), 'INVALID_ARGUMENT')
      await expectFailure(volume.read(bad, 0, 1), 'INVALID_ARGUMENT')
      await expectFailure(volume.size(bad), 'INVALID_ARGUMENT')
      await expectFailure(volume.remove(bad), 'INVALID_ARGUMENT')
      await expectFailure(listed(bad), 'INVALID_ARGUMENT')
      await expectFailure(
        volume.discardUploads(bad, () => true),
        'INVALID_ARGUMENT',
      )
    })
  })
}
