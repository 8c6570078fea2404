import { compareKeys } from '../../data/cell-batch.js'
import { Range } from '../../data/range.js'
import type { FileAccess } from './file-access.js'
import { corrupt } from './format.js'
import type { IndexBlock } from './index-block.js'
import type { Layout } from './layout.js'

interface Step {
  readonly block: IndexBlock
  readonly offset: number
  entry: number
}

/** Walks the entries that point to a group's data blocks. After `seek` or `advance`, `settle` before looking. */
export class IndexCursor {
  readonly #access: FileAccess
  readonly #layout: Layout
  /** From the root down. Steps below `#depth` are left over, and are used again if the walk returns to them. */
  readonly #steps: Step[]
  #depth = -1
  #range: Range = Range.all()
  /** Blocks follow one another in the file. Insisting on it ends the walk of an index that lists some many times. */
  #offsetMin = 0

  constructor(access: FileAccess, layout: Layout, root: IndexBlock) {
    this.#access = access
    this.#layout = layout
    this.#steps = [{ block: root, offset: -1, entry: 0 }]
  }

  get ended(): boolean {
    return this.#depth < 0
  }

  get leaf(): IndexBlock {
    return this.#steps[this.#depth]!.block
  }

  get entry(): number {
    return this.#steps[this.#depth]!.entry
  }

  /** Goes to the first entry whose key is not before the range. */
  seek(range: Range): void {
    const root = this.#steps[0]!
    root.entry = root.block.find(range)
    this.#depth = 0
    this.#range = range
    this.#offsetMin = 0
  }

  advance(): void {
    const step = this.#steps[this.#depth]!
    const { offset, storedBytes } = step.block.region(step.entry++)
    this.#offsetMin = offset + Math.max(1, storedBytes)
  }

  /** Gives a promise only if an index block has to be read. */
  settle(): Promise<void> | undefined {
    return this.settleNow() ? undefined : this.#loadAndSettle(this.leaf, this.entry)
  }

  /** False if an index block has to be read. The cursor then stands at that block's entry in its parent. */
  settleNow(): boolean {
    while (this.#depth >= 0) {
      const { block, entry } = this.#steps[this.#depth]!
      if (entry === block.count) {
        if (--this.#depth >= 0) this.#steps[this.#depth]!.entry++
        continue
      }
      const offset = block.offset(entry)
      if (block.level === 0) {
        if (offset < this.#offsetMin) throw corrupt(this.#access.path, 'its index lists blocks out of order')
        break
      }
      const held = this.#steps[this.#depth + 1]
      const child = held?.offset === offset ? held.block : this.#access.cachedIndex(offset)
      if (!child) return false
      this.#descend(child, offset)
    }
    return true
  }

  async #loadAndSettle(parent: IndexBlock, entry: number): Promise<void> {
    const hasAdvanced = this.#offsetMin > 0
    this.#descend(await this.#access.loadIndex(this.#layout, parent.region(entry), hasAdvanced), parent.offset(entry))
    await this.settle()
  }

  #descend(block: IndexBlock, offset: number): void {
    const { block: parent, entry } = this.#steps[this.#depth]!
    const fits =
      block.level === parent.level - 1 &&
      block.count > 0 &&
      compareKeys(block.keys, block.count - 1, parent.keys, entry) === 0
    if (!fits) throw corrupt(this.#access.path, `the index block at offset ${offset} does not match its parent`)
    this.#steps[++this.#depth] = { block, offset, entry: block.find(this.#range) }
  }
}
