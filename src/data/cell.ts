import { escapeBytes, showText } from './bytes.js'
import { type CellBatch, Flag, Slot } from './cell-batch.js'
import { type BytesJson, bytesJson, contentTag, DESCRIBE, INSPECT, lazyContent } from './content.js'
import type { Key, KeyJson } from './key.js'

/** A line that `moraine load` reads. */
export interface CellJson extends KeyJson {
  readonly value: BytesJson
}

/** One cell of a scan. Its fields are views into the page it arrived in, made when read: copy what you keep for long. */
export class Cell {
  readonly #batch: CellBatch
  readonly #position: number
  /** @internal It makes cells compare by content. */
  readonly content: CellJson

  /** @internal */
  constructor(batch: CellBatch, position: number) {
    this.#batch = batch
    this.#position = position
    this.content = lazyContent(this)
  }

  get row(): Buffer {
    return this.#batch.field(this.#position, Slot.Row)
  }

  get family(): Buffer {
    return this.#batch.field(this.#position, Slot.Family)
  }

  get qualifier(): Buffer {
    return this.#batch.field(this.#position, Slot.Qualifier)
  }

  get visibility(): Buffer {
    return this.#batch.field(this.#position, Slot.Visibility)
  }

  get value(): Buffer {
    return this.#batch.field(this.#position, Slot.Value)
  }

  get timestamp(): bigint {
    return this.#batch.timestamp(this.#position)
  }

  /** True only for a delete marker read straight from a file; scans never return one. */
  get deleted(): boolean {
    return this.#batch.has(this.#position, Flag.Deleted)
  }

  get key(): Key {
    return this.#batch.key(this.#position)
  }

  /** The line that the shell's `scan` prints. */
  toString(): string {
    const key = `${escapeBytes(this.row)} ${escapeBytes(this.family)}:${escapeBytes(this.qualifier)} [${showText(this.visibility)}]`
    return this.value.length === 0 ? key : `${key}\t${escapeBytes(this.value)}`
  }

  toJSON(): CellJson {
    // A test runner prints a clone, which has the content but no private fields.
    return #batch in this ? this[DESCRIBE]() : (this as Cell).content
  }

  /** @internal */
  [DESCRIBE](): CellJson {
    return { ...this.key.toJSON(), value: bytesJson(this.value) }
  }

  /** @internal */
  get [Symbol.toStringTag](): string | undefined {
    return contentTag(this.content)
  }

  /** @internal */
  [INSPECT](): string {
    return `Cell(${this})`
  }
}

export function cellsOf(batch: CellBatch): Cell[] {
  const cells = new Array<Cell>(batch.count)
  for (let position = 0; position < batch.count; position++) cells[position] = new Cell(batch, position)
  return cells
}
