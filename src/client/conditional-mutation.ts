import { checkMethods, immediate } from '../base/call-checks.js'
import * as is from '../base/value-checks.js'
import { type BytesLike, copyBytes, EMPTY, escapeBytes, showText } from '../data/bytes.js'
import { type BytesJson, bytesJson, DESCRIBE, type TimestampJson, timestampJson } from '../data/content.js'
import { ofWholeCell } from '../data/key.js'
import { CELL_OPTIONS, type CellOptions, labelBytes, Mutation, type MutationJson } from '../data/mutation.js'
import { toTimestamp } from '../data/timestamp.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import type { CellCondition } from '../protocol/data-calls.js'
import { iterators } from './option-checks.js'
import { copyIterator } from './scan-options.js'

export interface ConditionOptions {
  /** The exact label of the cell. Default: none. */
  readonly visibility?: CellOptions['visibility']
  /** Default: the newest version. */
  readonly timestamp?: CellOptions['timestamp']
  /** They run over the column before it is compared, among the table's own scan iterators. */
  readonly iterators?: readonly IteratorSetting[] | undefined
}

export interface ConditionalMutationJson extends MutationJson {
  readonly conditions: ReadonlyArray<{
    readonly family: BytesJson
    readonly qualifier: BytesJson
    readonly visibility: BytesJson
    readonly timestamp?: TimestampJson
    readonly iterators?: readonly IteratorSetting[]
    /** Absent for `ifAbsent`. */
    readonly value?: BytesJson
  }>
}

/** A mutation that applies only if all its conditions hold in its row. */
export class ConditionalMutation extends Mutation {
  readonly #conditions: CellCondition[] = []

  /** @internal */
  get conditions(): readonly CellCondition[] {
    return this.#conditions
  }

  ifEquals(family: BytesLike, qualifier: BytesLike, value: BytesLike, options: ConditionOptions = {}): this {
    return this.#require(family, qualifier, copyBytes(value), options)
  }

  ifAbsent(family: BytesLike, qualifier: BytesLike, options: ConditionOptions = {}): this {
    return this.#require(family, qualifier, undefined, options)
  }

  override toJSON(): ConditionalMutationJson {
    return super.toJSON() as ConditionalMutationJson
  }

  override toString(): string {
    const conditions = this.#conditions.map(({ family, qualifier, visibility = EMPTY, value }) => {
      const column = `${escapeBytes(family)}:${escapeBytes(qualifier)} [${showText(visibility)}]`
      return `${column} is ${value === undefined ? 'absent' : escapeBytes(value)}`
    })
    return `${super.toString()} if ${conditions.join(' and ')}`
  }

  /** @internal */
  override [DESCRIBE](): ConditionalMutationJson {
    const conditions = this.#conditions.map(
      ({ family, qualifier, visibility = EMPTY, timestamp, iterators, value }) => ({
        family: bytesJson(family),
        qualifier: bytesJson(qualifier),
        visibility: bytesJson(visibility),
        ...(timestamp !== undefined && { timestamp: timestampJson(timestamp) }),
        ...(iterators && { iterators }),
        ...(value && { value: bytesJson(value) }),
      }),
    )
    return { ...super[DESCRIBE](), conditions }
  }

  #require(family: BytesLike, qualifier: BytesLike, value: Buffer | undefined, options: ConditionOptions): this {
    const { visibility, timestamp, iterators } = options
    this.#conditions.push({
      family: copyBytes(family),
      qualifier: copyBytes(qualifier),
      value,
      visibility: visibility === undefined ? undefined : copyBytes(labelBytes(visibility)),
      timestamp: timestamp === undefined ? undefined : toTimestamp(timestamp),
      iterators: iterators?.map(copyIterator),
    })
    return this
  }
}

const conditionOptions = is.options<ConditionOptions>({ ...CELL_OPTIONS, iterators }, { tolerates: ofWholeCell })

checkMethods('mutation', ConditionalMutation.prototype, {
  ifEquals: immediate({ family: is.bytes, qualifier: is.bytes, value: is.bytes, options: conditionOptions }),
  ifAbsent: immediate({ family: is.bytes, qualifier: is.bytes, options: conditionOptions }),
})
