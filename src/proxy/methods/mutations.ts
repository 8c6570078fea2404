import { LRUCache } from 'lru-cache'
import { ConditionalMutation } from '../../client/conditional-mutation.js'
import { EMPTY } from '../../data/bytes.js'
import type { Mutation } from '../../data/mutation.js'
import { Visibility } from '../../data/visibility.js'
import { toReadIterator, type WireColumn, type WireIterator } from './shapes.js'

export interface WireUpdate extends WireColumn {
  readonly timestamp?: bigint
  readonly value?: Buffer
  readonly deleteCell?: boolean
}

export type Cells = Iterable<readonly [Buffer, readonly WireUpdate[]]>

interface WireCondition {
  readonly column?: WireColumn
  readonly timestamp?: bigint
  readonly value?: Buffer
  readonly iterators?: WireIterator[]
}

export interface ConditionalUpdates {
  readonly conditions?: WireCondition[]
  readonly updates?: WireUpdate[]
}

const LABEL_BYTES_KEPT: number = 2 ** 18

/** Makes mutations of the interface's updates. Parsing a label costs more than the rest of a put, so it keeps recent ones. */
export class MutationMaker {
  readonly #labels = new LRUCache<string, Visibility>({
    maxSize: LABEL_BYTES_KEPT,
    sizeCalculation: (_, text) => text.length + 64,
    memoMethod: (text) => Visibility.parse(Buffer.from(text, 'latin1')),
  })

  fill<M extends Mutation>(mutation: M, updates: readonly WireUpdate[]): M {
    for (const { colFamily = EMPTY, colQualifier = EMPTY, colVisibility, timestamp, value, deleteCell } of updates) {
      const visibility = colVisibility?.length ? this.#labels.memo(colVisibility.toString('latin1')) : undefined
      if (deleteCell) mutation.delete(colFamily, colQualifier, { visibility, timestamp })
      else mutation.put(colFamily, colQualifier, value ?? EMPTY, { visibility, timestamp })
    }
    return mutation
  }

  conditional(row: Buffer, { conditions = [], updates = [] }: ConditionalUpdates): ConditionalMutation {
    const mutation = new ConditionalMutation(row)
    for (const { column = {}, timestamp, value, iterators } of conditions) {
      const { colFamily = EMPTY, colQualifier = EMPTY, colVisibility: visibility } = column
      const options = { visibility, timestamp, iterators: iterators?.map(toReadIterator) }
      if (value === undefined) mutation.ifAbsent(colFamily, colQualifier, options)
      else mutation.ifEquals(colFamily, colQualifier, value, options)
    }
    return this.fill(mutation, updates)
  }
}
