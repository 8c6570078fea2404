import { argumentsCheck, checkMethods, immediate } from '../base/call-checks.js'
import { invalidArgument } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { bisect } from '../data/batch-search.js'
import { type BytesLike, copyBytes, toBytes } from '../data/bytes.js'
import type { Range } from '../data/range.js'
import { spanRange } from '../data/row-span.js'
import { sortedSplits } from '../fate/split-points.js'
import { AUTOMATIC_SPLIT_ROW_BYTES_MAX } from '../protocol/operations.js'

const checkNew = argumentsCheck('new RangePartitioner', { splits: is.listOf(is.bytes) })

/** Shares rows out as a table's split points do, so that each file of a bulk import goes to one tablet. */
export class RangePartitioner {
  readonly #splits: readonly Buffer[]

  constructor(splits: readonly BytesLike[])
  constructor(...given: [readonly BytesLike[]]) {
    checkNew(given)
    this.#splits = sortedSplits(given[0].map(copyBytes), AUTOMATIC_SPLIT_ROW_BYTES_MAX)
  }

  /** One more than there are distinct split points. */
  get count(): number {
    return this.#splits.length + 1
  }

  /** From 0. A split point is the last row of its partition. */
  partitionOf(row: BytesLike): number {
    const bytes = toBytes(row)
    return bisect(0, this.#splits.length, (at) => this.#splits[at]!.compare(bytes) >= 0)
  }

  rangeOf(partition: number): Range {
    if (!Number.isInteger(partition) || partition < 0 || partition >= this.count)
      throw invalidArgument(`There is no partition ${partition} among ${this.count}`)
    return spanRange({ after: this.#splits[partition - 1], through: this.#splits[partition] })
  }
}

checkMethods('partitioner', RangePartitioner.prototype, {
  partitionOf: immediate({ row: is.bytes }),
  rangeOf: immediate({ partition: is.numeric }),
})
