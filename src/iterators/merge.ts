import { mapConcurrently } from '../base/async.js'
import type { CellBatch } from '../data/cell-batch.js'
import type { Range } from '../data/range.js'
import type { CellIterator, FamilySelection } from './iterator.js'
import { LoserTree } from './loser-tree.js'

/** A tablet may have thousands of files after a merge. */
const PRIMING_MAX = 64

/**
 * One sorted stream of all the sources' cells. On equal keys the source listed earlier comes first. Until its first
 * seek it reads on from where the sources stand.
 */
export function mergeIterators(newestFirst: readonly CellIterator[]): CellIterator {
  return newestFirst.length === 1 ? newestFirst[0]! : new MergingIterator(newestFirst)
}

class MergingIterator implements CellIterator {
  readonly #sources: readonly CellIterator[]
  /** The sources that had any cells, one for each lane of the tree. */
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
    if (lane >= 0) tree.refill(lane, await this.#live[lane]!.nextBatch())
    return tree.ended ? undefined : tree.take()
  }

  /** A failure waits for the reads under way, so that none is still running when the caller moves on. */
  async #prime(): Promise<LoserTree> {
    const firsts = await mapConcurrently(this.#sources, PRIMING_MAX, (source) => source.nextBatch())
    this.#live = this.#sources.filter((_, position) => firsts[position])
    return new LoserTree(firsts.filter((batch) => batch !== undefined))
  }
}
