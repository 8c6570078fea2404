import type { CellBatch } from '../data/cell-batch.js'
import type { Range } from '../data/range.js'
import type { CellIterator, FamilySelection } from './iterator.js'
import { LoserTree } from './loser-tree.js'

/**
 * One sorted stream of all the sources' cells. On equal keys the source listed earlier comes first. Until its first
 * seek it reads on from where the sources stand.
 */
export function mergeIterators(newestFirst: readonly CellIterator[]): CellIterator {
  return newestFirst.length === 1 ? newestFirst[0]! : new MergingIterator(newestFirst)
}

class MergingIterator implements CellIterator {
  readonly #sources: readonly CellIterator[]
  /** The sources that have not ended, one for each lane of the tree. */
  #live: CellIterator[] = []
  #tree: LoserTree | undefined

  constructor(sources: readonly CellIterator[]) {
    this.#sources = sources
  }

  seek(range: Range, families: FamilySelection): void {
    for (const source of this.#sources) source.seek(range, families)
    this.#tree = undefined
  }

  async nextBatch(): Promise<CellBatch | undefined> {
    this.#tree ??= await this.#prime()
    const tree = this.#tree
    const lane = tree.emptyLane
    if (lane >= 0) {
      const batch = await this.#live[lane]!.nextBatch()
      if (batch) tree.refill(lane, batch)
      else {
        tree.remove(lane)
        this.#live.splice(lane, 1)
      }
    }
    return this.#live.length === 0 ? undefined : tree.take()
  }

  /** Waits for every source even when one fails, so that no read is still running when the caller moves on. */
  async #prime(): Promise<LoserTree> {
    const results = await Promise.allSettled(this.#sources.map((source) => source.nextBatch()))
    const batches: CellBatch[] = []
    this.#live = []
    for (const [position, result] of results.entries()) {
      if (result.status === 'rejected') throw result.reason
      if (!result.value) continue
      batches.push(result.value)
      this.#live.push(this.#sources[position]!)
    }
    return new LoserTree(batches)
  }
}
