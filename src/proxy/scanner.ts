import { ignore, Limiter } from '../base/async.js'
import type { Scan } from '../client/scan.js'
import type { Cell } from '../data/cell.js'
import type { Resource } from './handles.js'
import { fromKey, type WireKey } from './methods/shapes.js'

export interface Entry {
  readonly key: WireKey
  readonly value: Buffer
}

/** Keeps a reply below the frame limit of Thrift's clients, and bounds its memory, however many cells are asked for. */
const REPLY_BYTES: number = 8 * 2 ** 20
const CELL_OVERHEAD_BYTES = 48

/** A scan that is read a few cells at a time, from any connection. Nothing is fetched before the first read. */
export class Scanner implements Resource {
  readonly #cancel = new AbortController()
  readonly #batches: AsyncGenerator<Cell[], void>
  readonly #turns = new Limiter(1)
  #cells: Cell[] = []
  #position = 0
  #failure: unknown

  constructor(scan: (signal: AbortSignal) => Scan) {
    this.#batches = scan(this.#cancel.signal).batches()
  }

  hasNext(): Promise<boolean> {
    return this.#turns.run(() => this.#fill())
  }

  /** `more` is false only if the scan ended before `count` cells. */
  take(count: number): Promise<{ results: Entry[]; more: boolean }> {
    return this.#turns.run(async () => {
      const results: Entry[] = []
      for (let bytes = 0; results.length < count && bytes < REPLY_BYTES; ) {
        if (this.#position === this.#cells.length && !(await this.#fill())) return { results, more: false }
        const cell = this.#cells[this.#position++]!
        const entry = { key: fromKey(cell), value: cell.value }
        results.push(entry)
        bytes += sizeOf(entry)
      }
      return { results, more: true }
    })
  }

  async discard(): Promise<void> {
    this.#cancel.abort()
    await this.#batches.return().catch(ignore)
  }

  async #fill(): Promise<boolean> {
    while (this.#position === this.#cells.length) {
      // A generator that has thrown says that it is done, which would pass for the end of the table.
      if (this.#failure) throw this.#failure
      const next = await this.#batches.next().catch((error: unknown) => {
        this.#failure = error
        throw error
      })
      this.#cells = next.value ?? []
      this.#position = 0
      if (!next.done) continue
      this.#cancel.signal.throwIfAborted()
      return false
    }
    return true
  }
}

function sizeOf({ key, value }: Entry): number {
  const column = key.colFamily!.length + key.colQualifier!.length + key.colVisibility!.length
  return CELL_OVERHEAD_BYTES + key.row!.length + column + value.length
}
