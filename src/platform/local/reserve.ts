import { mkdir, readdir, rm, stat, statfs } from 'node:fs/promises'
import { join } from 'node:path'
import { ignore, Limiter } from '../../base/async.js'
import { hasCode, MoraineError } from '../../base/errors.js'
import type { Clock, DiskReserve } from '../ports.js'
import { systemRandom } from '../system.js'
import { sleep } from '../time.js'
import { DIRECTORY_MODE, diskError, isFull, unlessAbsent, withFile, writeFully } from './disk.js'

const RESERVE = 'reserve'
const SLICE_BYTES: number = 64 * 1024
const SLICES = 16
/** It is written and removed again, to learn whether there is room beyond the reserve. */
const PROBE = 'probe'
const NEARLY_FULL_BYTES: number = 64 * 1024 * 1024
/** The disk is low once less than this share of it is free, and less than `LOW_BYTES_MAX`. */
const LOW_SHARE = 0.05
const LOW_BYTES_MAX: number = 1024 * 1024 * 1024
/** A write that still lacks room is sent again, so an older failure says nothing. */
const FOUND_FULL_MS = 1000
/** Writes that keep failing for this long lack room even if the probe, which is small, finds some. */
const LASTING_MS = 3000
/** Failures that lie further apart than this are not one lack. */
const LACK_GAP_MS_MAX = 2500
const RECLAIM_MS = 10_000
const SWEEP_INTERVAL_MS = 200

/** The reserve is a directory of small files. To remove one needs no space, and gives up no more than is needed. */
export class FolderReserve implements DiskReserve {
  readonly #directory: string
  readonly #clock: Clock
  /** Refilling must not take back the space that a write has just been given. */
  readonly #turns = new Limiter(1)
  #isShort = false
  #reclaimUntil: number = Number.NEGATIVE_INFINITY
  #sweep: (() => Promise<void>) | undefined
  #hasSpare: (() => boolean) | undefined
  #foundFullAt: number = Number.NEGATIVE_INFINITY
  #fullSince = 0

  constructor(folder: string, clock: Clock) {
    this.#directory = join(folder, RESERVE)
    this.#clock = clock
  }

  get isShort(): boolean {
    return this.#isShort
  }

  get isReclaiming(): boolean {
    return this.#clock.monotonic() < this.#reclaimUntil
  }

  foundFull(): boolean {
    const now = this.#clock.monotonic()
    if (now - this.#foundFullAt > LACK_GAP_MS_MAX) this.#fullSince = now
    this.#foundFullAt = now
    return this.isReclaiming || this.#hasSpare?.() === true
  }

  async isLow(): Promise<boolean> {
    const wasFull = this.#clock.monotonic() - this.#foundFullAt < FOUND_FULL_MS
    if (wasFull && this.#foundFullAt - this.#fullSince >= LASTING_MS) return true
    if ((wasFull || this.#isShort) && (await this.#refill(true).catch(ignore))) return true
    const disk = await statfs(this.#directory).catch(ignore)
    return !!disk && disk.bavail * disk.bsize < Math.min(LOW_BYTES_MAX, LOW_SHARE * disk.blocks * disk.bsize)
  }

  spareWith(hasSpare: () => boolean): void {
    this.#hasSpare = hasSpare
  }

  /** Leaves `keptShare` of the reserve alone. */
  async use<T>(write: () => Promise<T>, keptShare = 0): Promise<T> {
    try {
      return await write()
    } catch (error) {
      if (!hasCode(error, 'STORAGE_FULL')) throw error
    }
    return this.#turns.run(async () => {
      for (;;) {
        try {
          return await write()
        } catch (error) {
          if (!hasCode(error, 'STORAGE_FULL') || !(await this.#draw(keptShare))) throw error
        }
      }
    })
  }

  async requireRoom(): Promise<void> {
    const error = await this.#refill(true)
    if (!error) return
    if (this.foundFull()) throw new MoraineError('BUSY', 'The space of deleted data is being freed')
    throw new MoraineError('STORAGE_FULL', `${error.message}. Free some space, or delete a table.`, { cause: error })
  }

  /** Never fails: a store works without a reserve for as long as its disk has room. */
  async refill(): Promise<void> {
    await this.#refill(false).catch(ignore)
  }

  async reclaim(): Promise<void> {
    const disk = await statfs(this.#directory).catch(ignore)
    const isNearlyFull = disk && disk.bavail * disk.bsize < NEARLY_FULL_BYTES
    if (!(await this.#refill(true).catch(ignore)) && !isNearlyFull) return
    const wasReclaiming = this.isReclaiming
    this.#reclaimUntil = this.#clock.monotonic() + RECLAIM_MS
    if (!wasReclaiming) void this.#keepSweeping()
  }

  collectWith(sweep: (() => Promise<void>) | undefined): void {
    this.#sweep = sweep
  }

  async #keepSweeping(): Promise<void> {
    while (this.isReclaiming && this.#sweep) {
      await sleep(this.#clock, SWEEP_INTERVAL_MS)
      await this.#sweep?.().catch(ignore)
    }
  }

  async #draw(keptShare: number): Promise<boolean> {
    this.#isShort = true
    const names = (await readdir(this.#directory).catch(ignore)) ?? []
    if (names.length <= SLICES * keptShare) return false
    await rm(join(this.#directory, names[0]!), { force: true })
    return true
  }

  /** Gives the error if the disk is full. */
  #refill(probes: boolean): Promise<MoraineError | undefined> {
    return this.#turns.run(async () => {
      const paths = Array.from({ length: SLICES }, (_, slice) => join(this.#directory, String(slice)))
      try {
        await mkdir(this.#directory, { recursive: true, mode: DIRECTORY_MODE })
        // Slices are not synced, so a power cut can leave them empty.
        const found = await Promise.all(paths.map((path) => unlessAbsent(stat(path))))
        for (const path of paths.filter((_, slice) => found[slice]?.size !== SLICE_BYTES)) await writeSlice(path)
        if (probes) await writeSlice(join(this.#directory, PROBE))
        await rm(join(this.#directory, PROBE), { force: true })
        this.#isShort = false
        return undefined
      } catch (error) {
        if (!isFull(error)) throw diskError(this.#directory, error)
        this.#isShort = true
        return diskError(join(this.#directory, '..'), error)
      }
    })
  }
}

/** Random, so that a file system that compresses gives it its full size. */
async function writeSlice(path: string): Promise<void> {
  try {
    await withFile(path, 'w', (handle) => writeFully(handle, [systemRandom.bytes(SLICE_BYTES)], 0))
  } catch (error) {
    await rm(path, { force: true })
    throw error
  }
}
