import { randomBytes } from 'node:crypto'
import { chmod, mkdir, readdir, rm, stat, symlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import fc from 'fast-check'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import type { Site } from '../../../src/config/site.js'
import { CachedVolume } from '../../../src/platform/cache/cached-volume.js'
import { CacheFolder } from '../../../src/platform/local/cache-folder.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { MemoryVolume } from '../../../src/platform/memory/volume.js'
import type { CacheDisk, Volume } from '../../../src/platform/ports.js'
import { systemClock } from '../../../src/platform/system.js'
import { silentTelemetry } from '../../../src/platform/telemetry.js'
import { withDiskCache } from '../../../src/runtime/disk-cache.js'
import { writeFile as store } from '../../../src/storage/volume-files.js'
import { volumeContract } from '../../contract/volume.contract.js'
import { temporaryFolder } from '../../support/folders.js'
import { PATIENCE } from '../../support/patience.js'

const CHUNK = 100
/** With its checksums, in whole pages. */
const CHUNK_ON_DISK = 120

function memoryDisk(files: Map<string, Buffer>): CacheDisk {
  return {
    list: async () => [...files.keys()],
    read: async (name, offset, length) => files.get(name)!.subarray(offset, offset + length),
    readNow: (name, offset, length, target) =>
      files
        .get(name)
        ?.subarray(offset, offset + length)
        .copy(target) === length,
    write: async (name, bytes) => void files.set(name, bytes),
    remove: async (name) => void files.delete(name),
    freeBytes: async () => 2 ** 30,
  }
}

function setUp(chunksMax = 1000) {
  const clock = new VirtualClock()
  const volume = new MemoryVolume()
  const requests = vi.spyOn(volume, 'read')
  const files = new Map<string, Buffer>()
  const disk = memoryDisk(files)
  const warnings: string[] = []
  const telemetry = {
    ...silentTelemetry,
    log: (level: string, text: string) => level === 'warn' && warnings.push(text),
  }
  const sizes = { bytesMax: chunksMax * CHUNK_ON_DISK, chunkBytes: CHUNK, pageBytes: 20 }
  const start = () =>
    new CachedVolume(volume, { disk, clock, telemetry }, { ...sizes, covers: (path) => path !== 'jar' })
  const contents = new Map<string, Buffer>()
  const pass = (ms = 1) => clock.advance(ms)
  const add = async (path: string, length: number, through: Volume = volume) => {
    const bytes = randomBytes(length)
    contents.set(path, bytes)
    await store({ volume: through, path }, [bytes.subarray(0, 33), bytes.subarray(33)])
    await pass()
  }
  /** Checks the bytes, and gives the number of requests that the volume got. */
  const read = async (cached: Volume, path: string, offset: number, length: number, isAhead = false) => {
    const before = requests.mock.calls.length
    const whole = contents.get(path)!
    const bytes = await clock.runUntil(cached.read(path, offset, length, { fileBytes: whole.length, isAhead }))
    expect(bytes).toEqual(whole.subarray(offset, offset + length))
    await pass()
    return requests.mock.calls.length - before
  }
  return { volume, requests, files, disk, warnings, contents, start, pass, add, read }
}

volumeContract('with a disk cache', async () => {
  const ports = { disk: memoryDisk(new Map()), clock: systemClock, telemetry: silentTelemetry }
  const port = new CachedVolume(new MemoryVolume(), ports, { bytesMax: 2 ** 25, covers: () => true })
  return { port, close() {} }
})

describe('The disk cache', () => {
  it('fetches whole chunks, in one request, and each only once', async () => {
    const { start, add, read, requests } = setUp()
    const cached = start()
    await add('a', 450)
    await Promise.all([read(cached, 'a', 190, 20), cached.read('a', 110, 5, { fileBytes: 450, isAhead: false })])
    await read(cached, 'a', 250, 200)
    expect(requests.mock.calls.map((call) => call.slice(1, 3))).toEqual([
      [100, 200],
      [300, 150],
    ])
    expect(await read(cached, 'a', 100, 350)).toBe(0)
  })

  it('is filled by writes, and serves them after a restart, also without waiting', async () => {
    const { start, add, read, contents } = setUp()
    await add('a', 450, start())
    const cached = start()
    expect(await read(cached, 'a', 0, 450)).toBe(0)
    const target = Buffer.alloc(130)
    expect(cached.readNow('a', 295, 130, target)).toBe(true)
    expect(target).toEqual(contents.get('a')!.subarray(295, 425))
  })

  it('keeps nothing of an aborted upload, an uncovered file or a read without a hint', async () => {
    const { start, add, read, files, pass } = setUp()
    const cached = start()
    const upload = await cached.create('aborted')
    await upload.write(randomBytes(350))
    await upload.abort()
    await Promise.all([add('jar', 300, cached), add('a', 300)])
    await read(cached, 'jar', 0, 300)
    await cached.read('a', 0, 300)
    await pass()
    expect(files.size).toBe(0)
  })

  it('keeps the working set through a scan and a write of many times its size', async () => {
    const { start, add, read, files } = setUp(10)
    const cached = start()
    await Promise.all([add('hot', 700), add('large', 5000)])
    for (let at = 0; at < 700; at += CHUNK) await read(cached, 'hot', at, 1)
    for (let at = 0; at < 5000; at += 125) await read(cached, 'large', at, 125, true)
    await add('written', 5000, cached)
    expect(await read(cached, 'hot', 0, 700)).toBe(0)
    expect(files.size).toBe(10)
  })

  it('leaves room for new files when look-ups have filled it', async () => {
    const { start, add, read } = setUp(10)
    const cached = start()
    await add('hot', 2000)
    for (let at = 0; at < 2000; at += CHUNK) await read(cached, 'hot', at, 1)
    await add('written', 200, cached)
    expect(await read(cached, 'written', 0, 200)).toBe(0)
  })

  it('takes a chunk into a full working set only at its second miss', async () => {
    const { start, add, read, requests } = setUp(4)
    const cached = start()
    await add('a', 1000)
    for (const at of [0, 100, 200, 950, 950, 950]) await read(cached, 'a', at, 1)
    expect(requests.mock.calls.map(([, , length]) => length)).toEqual([100, 100, 100, 1, 100])
  })

  it('shrinks to half of the room on its disk', async () => {
    const { start, add, disk, files, pass } = setUp()
    await add('a', 2000, start())
    disk.freeBytes = async () => 0
    start()
    await pass()
    expect(files.size).toBe(10)
  })

  it('drops a released file once it is out of use, and any other after ten minutes', async () => {
    const { start, add, files, pass } = setUp()
    await add('earlier', 100, start())
    const cached = start()
    await Promise.all(['used', 'released'].map((path) => add(path, 100, cached)))
    const tend = async (afterMs: number, ...used: string[]) => {
      await pass(afterMs)
      cached.cache.tend(() => used)
      await pass()
      return files.size
    }
    cached.cache.release('released')
    expect(await tend(10_000, 'used', 'released')).toBe(3)
    expect(await tend(10_000, 'used')).toBe(2)
    expect(await tend(600_000, 'used')).toBe(1)
    expect(cached.cache.chunksOf('used')?.size).toBe(1)
  })

  it('gives the right bytes whatever happens to its files, and mends them', () =>
    fc.assert(
      fc.asyncProperty(fc.nat(4), fc.nat(119), fc.nat(3), async (which, at, harm) => {
        const { start, add, read, files, contents, warnings } = setUp()
        const cached = start()
        await add('a', 500, cached)
        const names = [...files.keys()]
        const name = names[which]!
        const stored = files.get(name)!
        if (harm === 0) stored[at]! ^= 1
        if (harm === 1) files.set(name, stored.subarray(0, at))
        if (harm === 2) files.set(name, files.get(names[(which + 1) % 5]!)!)
        if (harm === 3) files.delete(name)
        expect(cached.readNow('a', 0, 500, Buffer.from(contents.get('a')!))).toBe(false)
        expect([await read(cached, 'a', 0, 500), await read(cached, 'a', 0, 500)]).toEqual([1, 0])
        expect(warnings).toEqual([expect.stringContaining('damaged')])
      }),
      { numRuns: 40 },
    ))

  it('reads only what is asked for while its disk is full, warns once, and fills again later', async () => {
    const { start, add, read, disk, requests, warnings, pass } = setUp()
    const cached = start()
    const write = vi.spyOn(disk, 'write').mockRejectedValue(new Error('ENOSPC'))
    await add('a', 500, cached)
    await read(cached, 'a', 150, 10)
    expect(requests.mock.lastCall!.slice(1, 3)).toEqual([150, 10])
    expect(warnings).toEqual([expect.stringContaining('cannot be written')])
    write.mockRestore()
    await pass(30_000)
    expect([await read(cached, 'a', 150, 10), await read(cached, 'a', 150, 10)]).toEqual([1, 0])
  })

  it('does not wait for a disk that hangs', async () => {
    const { start, add, read, disk } = setUp()
    const cached = start()
    await add('a', 500, cached)
    for (const method of ['read', 'write', 'list'] as const) disk[method] = () => new Promise<never>(() => {})
    expect(await read(cached, 'a', 0, 500)).toBe(1)
    await add('b', 500, cached)
    expect(await read(start(), 'b', 0, 500)).toBe(1)
  })

  it('stays right when two processes share a disk and evict what the other holds', async () => {
    const { start, add, read } = setUp(4)
    const both = [start(), start()]
    await add('a', 1000)
    for (let turn = 0; turn < 60; turn++) await read(both[turn % 2]!, 'a', (turn * 370) % 850, 150)
  })
})

describe("The disk cache's folder", () => {
  const open = async (dir: string, instance = 'one', volumes = ['s3://bucket']) => {
    const warnings: string[] = []
    const telemetry = {
      ...silentTelemetry,
      log: (level: string, text: string) => level === 'warn' && warnings.push(text),
    }
    const site = { services: { instance, volumes }, properties: { 'tserver.cache.disk.dir': dir } } as unknown as Site
    const { volume, close } = await withDiskCache(
      { volume: new MemoryVolume(), clock: systemClock, telemetry },
      site,
      't',
    )
    onTestFinished(close)
    return { isCached: volume.cache !== undefined, warnings }
  }

  it('is one for each instance and server, and is made only for S3', async () => {
    const dir = await temporaryFolder()
    const opened = [await open(dir), await open(dir, 'two'), await open(dir, 'local', ['file:///volume'])]
    expect(opened.map(({ isCached }) => isCached)).toEqual([true, true, false])
    expect(await readdir(dir)).toEqual(['moraine.one.t', 'moraine.two.t'])
  })

  it('is done without if it cannot be made, or is a link', async () => {
    const dir = await temporaryFolder()
    await writeFile(join(dir, 'file'), '')
    await symlink(dir, join(dir, 'moraine.one.t'))
    for (const given of [join(dir, 'file'), dir])
      expect(await open(given)).toEqual({
        isCached: false,
        warnings: [expect.stringContaining('tserver.cache.disk.dir')],
      })
  })

  it('finishes a read of a file that is removed meanwhile, and then has it no more', async () => {
    const folder = await CacheFolder.open(await temporaryFolder())
    const target = Buffer.alloc(2)
    await folder.write('a', Buffer.from('abcd'))
    await expect.poll(() => folder.readNow('a', 1, 2, target), PATIENCE).toBe(true)
    const [bytes] = await Promise.all([folder.read('a', 0, 4), folder.remove('a')])
    expect([String(target), String(bytes), folder.readNow('a', 1, 2, target)]).toEqual(['bc', 'abcd', false])
  })

  it("uses neither another user's folder nor their files, and follows no link", async () => {
    const path = await temporaryFolder()
    const folder = await CacheFolder.open(path)
    await folder.write('a', Buffer.from('abcd'))
    await symlink(join(path, 'a'), join(path, 'link'))
    await expect(folder.read('link', 0, 4)).rejects.toThrow('ELOOP')
    await folder.write('link', Buffer.from('efgh'))
    expect(String(await folder.read('a', 0, 4))).toBe('abcd')

    const getuid = vi.spyOn(process, 'getuid').mockReturnValue(process.getuid!() + 1)
    onTestFinished(() => getuid.mockRestore())
    await expect(folder.write('b', Buffer.from('abcd'))).rejects.toThrow('another user')
    await expect(folder.read('a', 0, 4)).rejects.toThrow('not a file of this user')
    expect([folder.readNow('a', 0, 4, Buffer.alloc(4)), (await readdir(path)).sort()]).toEqual([false, ['a', 'link']])
  })

  it('is private, even after it has been opened up or deleted', async () => {
    const path = join(await temporaryFolder(), 'cache')
    const modeOf = async (name: string) => (await stat(join(path, name))).mode & 0o777
    await mkdir(path)
    await chmod(path, 0o777)
    const folder = await CacheFolder.open(path)
    expect(await modeOf('')).toBe(0o700)
    await rm(path, { recursive: true })
    await folder.write('a', Buffer.from('abcd'))
    expect([await modeOf(''), await modeOf('a'), String(await folder.read('a', 2, 9))]).toEqual([0o700, 0o600, 'cd'])
  })
})
