import { Limiter } from '../base/async.js'
import { messageOf } from '../base/errors.js'
import type { Writer } from '../client/writer.js'
import { Mutation } from '../data/mutation.js'
import { ProxyException } from './failures.js'
import type { Resource } from './handles.js'
import type { Cells, MutationMaker } from './methods/mutations.js'

/** Resolves once the writer has taken them all, which may wait for its memory. */
export async function addCells(writer: Writer, maker: MutationMaker, cells: Cells): Promise<void> {
  for (const [row, updates] of cells) await writer.add(maker.fill(new Mutation(row), updates))
}

/** A writer that is fed by one-way calls. They get no reply, so the first failure is kept for every flush and close. */
export class UpdateWriter implements Resource {
  readonly #writer: Writer
  readonly #maker: MutationMaker
  readonly #onUnheard: (failure: string) => void
  readonly #turns = new Limiter(1)
  #failure: string | undefined
  #dropped = 0
  #heard = false

  constructor(writer: Writer, maker: MutationMaker, onUnheard: (failure: string) => void) {
    this.#writer = writer
    this.#maker = maker
    this.#onUnheard = onUnheard
  }

  update(cells: Cells): Promise<void> {
    return this.#attempt(async () => {
      if (this.#failure === undefined) await addCells(this.#writer, this.#maker, cells)
      else this.#dropped++
    })
  }

  async flush(): Promise<void> {
    await this.#attempt(() => this.#writer.flush())
    this.#report()
  }

  async close(): Promise<void> {
    const closed = this.#attempt(() => this.#writer.close())
    this.#heard = true
    await closed
    this.#report()
  }

  /** What it has taken is still written. */
  async discard(): Promise<void> {
    await this.#attempt(() => this.#writer.close())
    if (this.#failure !== undefined && !this.#heard) this.#onUnheard(this.#failure)
  }

  async #attempt(work: () => Promise<void>): Promise<void> {
    await this.#turns.run(() =>
      work().catch((error: unknown) => {
        this.#failure ??= messageOf(error)
      }),
    )
  }

  #report(): void {
    if (this.#failure === undefined) return
    this.#heard = true
    const dropped = this.#dropped > 0 ? `. ${this.#dropped} later updates were dropped` : ''
    throw new ProxyException('MutationsRejectedException', this.#failure + dropped)
  }
}
