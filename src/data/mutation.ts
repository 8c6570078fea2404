import { argumentsCheck, checkMethods, immediate } from '../base/call-checks.js'
import { invalidArgument } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import type { BatchBuilder } from './batch-builder.js'
import { type BytesLike, copyBytes, EMPTY, escapeBytes, showText, toBytes } from './bytes.js'
import { type CellBatch, Flag, Slot } from './cell-batch.js'
import {
  type BytesJson,
  bytesJson,
  contentTag,
  DESCRIBE,
  INSPECT,
  lazyContent,
  type TimestampJson,
  timestampJson,
} from './content.js'
import { ofWholeCell } from './key.js'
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

export interface MutationJson {
  readonly row: BytesJson
  readonly updates: ReadonlyArray<{
    readonly family: BytesJson
    readonly qualifier: BytesJson
    readonly visibility: BytesJson
    /** Absent where the tablet assigns it. */
    readonly timestamp?: TimestampJson
    /** A delete has `deleted` in its place. */
    readonly value?: BytesJson
    readonly deleted?: true
  }>
}

/** @internal */
export const label: is.Check = (value) =>
  is.isBytesLike(value) || value instanceof Visibility
    ? undefined
    : is.mismatch('a string, a Uint8Array or a Visibility', value)

/** @internal */
export const CELL_OPTIONS: is.Fields<CellOptions> = { visibility: label, timestamp: is.numeric }

const checkNewMutation = argumentsCheck('new Mutation', { row: is.bytes })

/** An application's own record of a cell may stand for the options. With a `visibility` in it, no label was mistyped. */
function ofLabelledRecord(name: string, record: Record<string, unknown>): boolean {
  return record.visibility !== undefined && ['row', 'family', 'qualifier', 'value'].includes(name)
}

const cellOptions: is.Check = is.options<CellOptions>(CELL_OPTIONS, {
  tolerates: (name, value) => ofWholeCell(name, value) || ofLabelledRecord(name, value),
})
const checkPut = argumentsCheck('mutation.put', {
  family: is.bytes,
  qualifier: is.bytes,
  value: is.bytes,
  options: cellOptions,
})

// A bulk load pays for each `put`, so these two let the arguments that are certainly right skip the general checks.

function isUsualBytes(value: unknown): boolean {
  return typeof value === 'string' || value instanceof Uint8Array
}

function areUsual(options: CellOptions | undefined): boolean {
  if (options === undefined) return true
  if (options?.constructor !== Object) return false
  for (const name in options) if (name !== 'visibility' && name !== 'timestamp') return false
  const { visibility = '', timestamp = 0 } = options
  return isUsualBytes(visibility) && (typeof timestamp === 'number' || typeof timestamp === 'bigint')
}

/** Text cannot change, so it is kept as it is until it is packed. */
function kept(value: BytesLike): BytesLike {
  return typeof value === 'string' ? value : copyBytes(value)
}

/** Changes to one row that apply together or not at all. It copies the bytes that it is given. */
export class Mutation {
  readonly #row: BytesLike
  /** Made by the first update. A push onto an empty list makes room for 17, and most mutations have one. */
  #updates: ColumnUpdate[] | undefined
  /** @internal It makes mutations compare by content. */
  readonly content: MutationJson

  constructor(row: BytesLike)
  constructor(...given: [BytesLike]) {
    if (given.length !== 1 || !isUsualBytes(given[0])) checkNewMutation(given)
    this.#row = kept(given[0])
    this.content = lazyContent(this)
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

  put(family: BytesLike, qualifier: BytesLike, value: BytesLike, options?: CellOptions): this
  put(family: BytesLike, qualifier: BytesLike, value: BytesLike, options?: CellOptions, ...more: unknown[]): this {
    const isUsual = isUsualBytes(family) && isUsualBytes(qualifier) && isUsualBytes(value) && areUsual(options)
    if (!isUsual || more.length > 0) checkPut([family, qualifier, value, options, ...more])
    return this.#add(family, qualifier, kept(value), options)
  }

  delete(family: BytesLike, qualifier: BytesLike, options?: CellOptions): this {
    return this.#add(family, qualifier, undefined, options)
  }

  toJSON(): MutationJson {
    return { ...this.content }
  }

  /** The row, and each update as a scan would print its column. */
  toString(): string {
    const show = (bytes: BytesLike): string => escapeBytes(toBytes(bytes))
    const updates = this.updates.map(({ family, qualifier, visibility, timestamp, value }) => {
      const column = `${show(family)}:${show(qualifier)} [${showText(toBytes(visibility))}]`
      const key = timestamp === undefined ? column : `${column} ${timestamp}`
      return value === undefined ? `delete ${key}` : `put ${key} ${show(value)}`
    })
    return `${show(this.#row)}: ${updates.join(', ')}`
  }

  /** @internal */
  [DESCRIBE](): MutationJson {
    const updates = this.updates.map(({ family, qualifier, visibility, timestamp, value }) => ({
      family: bytesJson(family),
      qualifier: bytesJson(qualifier),
      visibility: bytesJson(visibility),
      ...(timestamp !== undefined && { timestamp: timestampJson(timestamp) }),
      ...(value === undefined ? { deleted: true as const } : { value: bytesJson(value) }),
    }))
    return { row: bytesJson(this.#row), updates }
  }

  /** @internal */
  get [Symbol.toStringTag](): string | undefined {
    return contentTag(this.content)
  }

  /** @internal */
  [INSPECT](): string {
    return `${this.constructor.name}(${this})`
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
    this.#push({
      family: kept(family),
      qualifier: kept(qualifier),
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

checkMethods('mutation', Mutation.prototype, {
  delete: immediate({ family: is.bytes, qualifier: is.bytes, options: cellOptions }),
})

/** @internal */
export const mutation: is.Check = (value) => (value instanceof Mutation ? undefined : is.mismatch('a Mutation', value))

/** Plain terms under one operator. Most labels are such, and parsing one costs more than the rest of a put. */
const FLAT_LABEL = /^[\w.:/-]+(?:(?:&[\w.:/-]+)+|(?:\|[\w.:/-]+)+)?$/
const FLAT_LABEL_LENGTH_MAX = 256

/** @internal */
export function labelBytes(label: BytesLike | Visibility): BytesLike {
  if (label instanceof Visibility) return label.bytes
  const isFlat = typeof label === 'string' && label.length <= FLAT_LABEL_LENGTH_MAX && FLAT_LABEL.test(label)
  if (!isFlat) Visibility.parse(label)
  return kept(label)
}
