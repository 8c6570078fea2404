import { invalidArgument } from '../base/errors.js'
import { requireKnownOptions } from '../base/known-options.js'
import type { BatchBuilder } from './batch-builder.js'
import { type BytesLike, EMPTY, notBytes, toBytes } from './bytes.js'
import { type CellBatch, Flag, Slot } from './cell-batch.js'
import { highWord, lowWord, toTimestamp } from './timestamp.js'
import { Visibility } from './visibility.js'

export interface CellOptions {
  /** A label such as `hr&(us|uk)`. A delete hides only cells with exactly the same label. */
  readonly visibility?: BytesLike | Visibility | undefined
  /** Default: the tablet assigns one. */
  readonly timestamp?: number | bigint | undefined
}

export interface ColumnUpdate {
  readonly family: BytesLike
  readonly qualifier: BytesLike
  readonly visibility: BytesLike
  /** Undefined for a delete. */
  readonly value: BytesLike | undefined
  readonly timestamp: bigint | undefined
}

const CELL_OPTIONS: ReadonlyArray<keyof CellOptions> = ['visibility', 'timestamp']

function checked(what: string, value: BytesLike): BytesLike {
  if (typeof value === 'string' || value instanceof Uint8Array) return value
  throw notBytes(what, value)
}

/** Changes to one row that apply together or not at all. */
export class Mutation {
  readonly #row: BytesLike
  /** Made by the first update. A push onto an empty list makes room for 17, and most mutations have one. */
  #updates: ColumnUpdate[] | undefined

  constructor(row: BytesLike) {
    this.#row = checked('The row', row)
  }

  /** @internal */
  static unpack(batch: CellBatch, start: number, end: number): Mutation {
    const mutation = new Mutation(batch.field(start, Slot.Row))
    for (let cell = start; cell < end; cell++) {
      mutation.#push({
        family: batch.field(cell, Slot.Family),
        qualifier: batch.field(cell, Slot.Qualifier),
        visibility: batch.field(cell, Slot.Visibility),
        value: batch.has(cell, Flag.Deleted) ? undefined : batch.field(cell, Slot.Value),
        timestamp: batch.has(cell, Flag.NeedsTime) ? undefined : batch.timestamp(cell),
      })
    }
    return mutation
  }

  get row(): Buffer {
    return toBytes(this.#row)
  }

  get updates(): readonly ColumnUpdate[] {
    return this.#updates ?? []
  }

  put(family: BytesLike, qualifier: BytesLike, value: BytesLike, options?: CellOptions): this {
    return this.#add(family, qualifier, checked('The value', value), options)
  }

  delete(family: BytesLike, qualifier: BytesLike, options?: CellOptions): this {
    return this.#add(family, qualifier, undefined, options)
  }

  /** @internal */
  packInto(builder: BatchBuilder): void {
    if (!this.#updates) throw invalidArgument('A mutation needs at least one put or delete')
    let first: number = Flag.StartsMutation
    for (const { family, qualifier, visibility, value, timestamp } of this.#updates) {
      const flags = value === undefined ? first | Flag.Deleted : first
      if (timestamp === undefined)
        builder.add(this.#row, family, qualifier, visibility, value ?? EMPTY, 0, 0, flags | Flag.NeedsTime)
      else
        builder.add(
          this.#row,
          family,
          qualifier,
          visibility,
          value ?? EMPTY,
          highWord(timestamp),
          lowWord(timestamp),
          flags,
        )
      first = 0
    }
  }

  #add(family: BytesLike, qualifier: BytesLike, value: BytesLike | undefined, options: CellOptions | undefined): this {
    // A label in the wrong place would leave the cell open to everyone. With one, anything may serve, such as a cell.
    if (options !== undefined && options?.visibility === undefined)
      requireKnownOptions('A put or delete', options, CELL_OPTIONS)
    this.#push({
      family: checked('The family', family),
      qualifier: checked('The qualifier', qualifier),
      visibility: options?.visibility === undefined ? EMPTY : labelBytes(options.visibility),
      value,
      timestamp: options?.timestamp === undefined ? undefined : toTimestamp(options.timestamp),
    })
    return this
  }

  #push(update: ColumnUpdate): void {
    if (this.#updates) this.#updates.push(update)
    else this.#updates = [update]
  }
}

/** Plain terms under one operator. Most labels are such, and parsing one costs more than the rest of a put. */
const FLAT_LABEL = /^[\w.:/-]+(?:(?:&[\w.:/-]+)+|(?:\|[\w.:/-]+)+)?$/
const FLAT_LABEL_LENGTH_MAX = 256

/** @internal */
export function labelBytes(label: BytesLike | Visibility): BytesLike {
  if (label instanceof Visibility) return label.bytes
  const isFlat = typeof label === 'string' && label.length <= FLAT_LABEL_LENGTH_MAX && FLAT_LABEL.test(label)
  if (!isFlat) Visibility.parse(checked('The visibility', label))
  return label
}
