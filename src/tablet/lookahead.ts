import { ignore, mapConcurrently } from '../base/async.js'
import type { Range } from '../data/range.js'
import type { CellIterator, CellSource, FamilySelection } from '../iterators/iterator.js'
import { bound } from '../platform/bound.js'
import type { ClientPorts } from '../platform/ports.js'

/** A volume that answers within this time gains little from reads that go out together. */
const SLOW_READ_MS = bound('wait before reading ahead', 3, 0)
const WAVE_READS_MAX = bound('reads that go out together', 64, 2)
const FILE_READS_AT_ONCE = 128
/** Beyond this many blocks of one range, the file's own read-ahead takes over. */
const BLOCKS_MAX = 3

export interface PlannedRead {
  readonly range: Range
  readonly families: FamilySelection
}

/**
 * Reads that a caller is about to make one after another. Once one of them waits for a slow volume, the blocks that the
 * next ones need are fetched together into the caches. It decides nothing: the caller still makes every read itself.
 */
export class Lookahead {
  readonly #ports: Pick<ClientPorts, 'clock' | 'telemetry'>
  #count = 0
  #readsOf: (step: number) => readonly PlannedRead[] = () => []
  #step = 0
  #fetchedSteps = 0
  #isBusy = false

  constructor(ports: Pick<ClientPorts, 'clock' | 'telemetry'>) {
    this.#ports = ports
  }

  /** `readsOf` is called only if the volume turns out to be slow. */
  plan(steps: number, readsOf: (step: number) => readonly PlannedRead[]): void {
    this.#count = steps
    this.#readsOf = readsOf
  }

  /** The caller is at this step now. */
  reach(step: number): void {
    this.#step = step
  }

  /** Told of each read that the caller's stacks make from the volume. `files` must not report their own reads here. */
  watch(fetching: Promise<unknown>, files: () => readonly CellSource[]): void {
    if (this.#isBusy || Math.max(this.#step, this.#fetchedSteps) >= this.#count) return
    this.#isBusy = true
    const rest = (): void => {
      this.#isBusy = false
    }
    let isSlow = false
    const cancel = this.#ports.clock.after(SLOW_READ_MS(this.#ports), () => {
      isSlow = true
      // A failure is met again by the read that needs the block.
      this.#fetchWave(files()).catch(ignore).then(rest)
    })
    const ended = (): void => {
      cancel()
      if (!isSlow) rest()
    }
    fetching.then(ended, ended)
  }

  async #fetchWave(files: readonly CellSource[]): Promise<void> {
    const reads: PlannedRead[] = []
    const readsMax = WAVE_READS_MAX(this.#ports)
    this.#fetchedSteps = Math.max(this.#fetchedSteps, this.#step)
    while (this.#fetchedSteps < this.#count && reads.length < readsMax)
      reads.push(...this.#readsOf(this.#fetchedSteps++).slice(0, readsMax))
    if (reads.length < 2) return
    this.#ports.telemetry.probe('cold reads go out together')
    const wanted = reads.flatMap((read) => files.map((file) => ({ ...read, file })))
    await mapConcurrently(wanted, FILE_READS_AT_ONCE, async ({ range, families, file }) => {
      const iterator = file()
      iterator.seek(range, families)
      for (let blocks = 0; blocks < BLOCKS_MAX && (await iterator.nextBatch()); ) blocks++
    })
  }
}

/** For a stack that is sought at each of the ranges in turn. */
export function planning(
  stack: CellIterator,
  lookahead: Lookahead,
  ranges: readonly Range[],
  families: FamilySelection,
): CellIterator {
  let seeks = 0
  lookahead.plan(ranges.length, (step) => [{ range: ranges[step]!, families }])
  return {
    seek(range, selected) {
      lookahead.reach(seeks++)
      stack.seek(range, selected)
    },
    nextBatch: () => stack.nextBatch(),
  }
}
