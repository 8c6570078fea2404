// A tablet server's local disk, which outlasts its process and cannot be trusted.
import { CachedVolume } from '../../../src/platform/cache/cached-volume.js'
import type { CacheDisk, ServerPorts, Volume } from '../../../src/platform/ports.js'
import { sleep } from '../../../src/platform/time.js'
import type { SimProcess } from './process.js'

/** Small, so that the simulation's files have many of each, and the cache overflows. */
const SIZES = { pageBytes: 64, chunkBytes: 512, bytesMax: 24 * 1024 }
const FAULT_CHANCE = 0.05

/** Puts a disk cache before the volume in the runs that have one. */
export function withCache(process: SimProcess, { volume, telemetry }: ServerPorts): Volume {
  if (!process.world.shrinks('disk cache')) return volume
  const ports = { disk: diskOf(process), clock: process.clock, telemetry }
  return new CachedVolume(volume, ports, { ...SIZES, covers: (path) => path.endsWith('.rf') })
}

function diskOf(process: SimProcess): CacheDisk {
  const { world, clock, name: owner } = process
  const files = world.disks.get(owner) ?? new Map<string, Buffer>()
  world.disks.set(owner, files)
  const random = world.random.fork()
  const faultChance = world.shrinks('reliability of local disks') ? FAULT_CHANCE : 0
  const wait = () => sleep(clock, 0)
  const spoil = (bytes: Buffer): Buffer => {
    const at = Math.floor(random.next() * bytes.length)
    if (random.chance(0.5)) return bytes.subarray(0, at)
    return Buffer.concat([bytes.subarray(0, at), Buffer.of(~bytes[at]!), bytes.subarray(at + 1)])
  }
  return {
    list: () => wait().then(() => [...files.keys()]),
    async read(name, offset, length) {
      await wait()
      if (!files.has(name)) throw new Error('ENOENT')
      return files.get(name)!.subarray(offset, offset + length)
    },
    readNow(name, offset, length, target) {
      const bytes = files.get(name)?.subarray(offset, offset + length)
      return !process.crashed && random.chance(0.5) && bytes?.copy(target) === length
    },
    async write(name, bytes) {
      // This is what a crash in the middle of the write leaves.
      if (!process.crashed) files.set(name, bytes.subarray(0, bytes.length >>> 1))
      await wait()
      if (random.chance(faultChance / 10)) throw new Error('ENOSPC')
      files.set(name, random.chance(faultChance) ? spoil(bytes) : bytes)
    },
    remove: (name) => wait().then(() => void files.delete(name)),
    freeBytes: () => wait().then(() => 2 ** 30),
  }
}
