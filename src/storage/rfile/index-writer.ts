import type { ContainerWriter } from './container-writer.js'
import { IndexBlockBuilder, type IndexEntry } from './index-block.js'

const FULL_BYTES_MAX: number = 16 * 1024 * 1024

/** Builds one group's index, holding one open block a level. */
export class IndexWriter {
  readonly #container: ContainerWriter
  readonly #fullBytes: number
  readonly #levels: IndexBlockBuilder[] = [new IndexBlockBuilder(0, 0)]
  #dataBlocks = 0

  constructor(container: ContainerWriter, indexBlockBytes: number) {
    this.#container = container
    this.#fullBytes = Math.min(indexBlockBytes, FULL_BYTES_MAX)
  }

  get dataBlocks(): number {
    return this.#dataBlocks
  }

  add(entry: IndexEntry): Promise<void> {
    return this.#add(0, entry, this.#dataBlocks++)
  }

  /** Stores every level but the top, and returns the root. */
  async finish(): Promise<Buffer> {
    for (let level = 0; level < this.#levels.length - 1; level++) await this.#store(this.#levels[level]!, false)
    return this.#levels.at(-1)!.build(false)
  }

  /** A full block is stored only when the next entry arrives, because it has to say whether another follows. */
  async #add(level: number, entry: IndexEntry, first: number): Promise<void> {
    let block = this.#levels[level]
    if (block && block.count > 1 && block.sizeBytes > this.#fullBytes) {
      await this.#store(block, true)
      block = undefined
    }
    block ??= new IndexBlockBuilder(level, first)
    block.add(entry)
    this.#levels[level] = block
  }

  async #store(block: IndexBlockBuilder, more: boolean): Promise<void> {
    const region = await this.#container.write(block.build(more))
    await this.#add(block.level + 1, { lastKey: block.lastKey!, cells: 0, region }, block.first)
  }
}
