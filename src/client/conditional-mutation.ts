import { requireKnownOptions } from '../base/known-options.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import { type CellOptions, labelBytes, Mutation } from '../data/mutation.js'
import { toTimestamp } from '../data/timestamp.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import type { CellCondition } from '../protocol/data-calls.js'
import { listOption } from './options.js'

export interface ConditionOptions {
  /** The exact label of the cell. Default: none. */
  readonly visibility?: CellOptions['visibility']
  /** Default: the newest version. */
  readonly timestamp?: CellOptions['timestamp']
  /** They run over the column before it is compared, among the table's own scan iterators. */
  readonly iterators?: readonly IteratorSetting[] | undefined
}

function copyOf(bytes: BytesLike): Buffer {
  return Buffer.from(toBytes(bytes))
}

/** A mutation that applies only if all its conditions hold in its row. */
export class ConditionalMutation extends Mutation {
  readonly #conditions: CellCondition[] = []

  /** @internal */
  get conditions(): readonly CellCondition[] {
    return this.#conditions
  }

  ifEquals(family: BytesLike, qualifier: BytesLike, value: BytesLike, options: ConditionOptions = {}): this {
    return this.#require(family, qualifier, copyOf(value), options)
  }

  ifAbsent(family: BytesLike, qualifier: BytesLike, options: ConditionOptions = {}): this {
    return this.#require(family, qualifier, undefined, options)
  }

  #require(family: BytesLike, qualifier: BytesLike, value: Buffer | undefined, options: ConditionOptions): this {
    requireKnownOptions('A condition', options, ['visibility', 'timestamp', 'iterators'])
    const { visibility, timestamp, iterators } = options
    this.#conditions.push({
      family: copyOf(family),
      qualifier: copyOf(qualifier),
      value,
      visibility: visibility === undefined ? undefined : copyOf(labelBytes(visibility)),
      timestamp: timestamp === undefined ? undefined : toTimestamp(timestamp),
      iterators: listOption('iterators', iterators),
    })
    return this
  }
}
