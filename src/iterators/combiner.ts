// A compaction folds a column's versions into one cell at the newest timestamp. A delete marker that it did not see,
// with a timestamp below that one, can then no longer remove the older versions from the result. That cannot happen
// while a tablet assigns the timestamps, each file's are later than all in the files before it, and the files compacted
// together are adjacent in age. It can when clients choose them.
import { BatchBuilder } from '../data/batch-builder.js'
import type { BytesLike } from '../data/bytes.js'
import { type CellBatch, Flag, Slot } from '../data/cell-batch.js'
import { blamingCell, TOLERANT_OPTION } from './bad-cells.js'
import { CellView } from './cell-view.js'
import { ColumnSet, parseColumns } from './column-set.js'
import {
  booleanOption,
  type IteratorDefinition,
  type IteratorOptions,
  type OptionDescription,
  readOption,
} from './definition.js'
import type { IteratorEnvironment } from './iterator.js'
import { layer, type Stage, sameColumn, widened } from './layer.js'

/** Folds the versions of one column after another. Later compactions feed its results back in: be associative. */
export interface Reducer {
  /** Begins a column. */
  reset(): void
  /** Called for each version, newest first. */
  add(cell: CellView): void
  /** The column's value. It is copied at once, so a buffer may be reused. */
  result(): BytesLike
  /** A shortcut: true only if a column with this cell as its one version would get the value that it has. */
  keepsAlone?(cell: CellView): boolean
}

export interface CombinerDefinition extends Omit<IteratorDefinition, 'create'> {
  reducer(options: IteratorOptions, environment: IteratorEnvironment): Reducer
}

/** Room for the column that the batch before left open. */
const SPARE_BYTES = 256

const COMBINER_OPTIONS: readonly OptionDescription[] = [
  { name: 'all', help: 'true combines every column, and ignores columns' },
  {
    name: 'columns',
    help: '<col fam>[:<col qual>]{,<col fam>[:<col qual>]} with %XX for other than letters and digits',
  },
  {
    name: 'reduceOnFullCompactionOnly',
    help: 'true skips partial major compactions; safe only without a versioning iterator above',
  },
]

/** Adds the options that choose the columns. A result has the key of the newest version. Delete markers pass. */
export function defineCombiner({ reducer, ...described }: CombinerDefinition): IteratorDefinition {
  return {
    ...described,
    kind: 'combiner',
    options: [...COMBINER_OPTIONS, ...described.options],
    create(source, options, environment) {
      const all = booleanOption(options, 'all')
      const columns = all ? undefined : new ColumnSet(readOption(options, 'columns', parseColumns))
      const strict = reducer(options, environment)
      const folding = options[TOLERANT_OPTION] ? tolerant(strict) : strict
      const partial = environment.scope === 'majc' && !environment.fullCompaction
      if (partial && booleanOption(options, 'reduceOnFullCompactionOnly')) return source()
      return widened(
        layer(source(), () => new CombinerStage(columns, folding, environment)),
        'both',
      )
    },
  }
}

/** Gives the newest value of a column that `reducer` fails on. */
function tolerant(reducer: Reducer): Reducer {
  let newest: Buffer | undefined
  let failed = false
  return {
    reset(): void {
      newest = undefined
      failed = false
      reducer.reset()
    },
    add(cell): void {
      newest ??= cell.field(Slot.Value)
      try {
        if (!failed) reducer.add(cell)
      } catch {
        failed = true
      }
    },
    result(): BytesLike {
      try {
        return failed ? newest! : reducer.result()
      } catch {
        return newest!
      }
    },
  }
}

class CombinerStage implements Stage {
  readonly #columns: ColumnSet | undefined
  readonly #reducer: Reducer
  readonly #environment: IteratorEnvironment
  readonly #view = new CellView()
  /** Holds the newest version of the column being folded, which may go on in the next batch. */
  #openBatch: CellBatch | undefined
  #openCell = 0

  constructor(columns: ColumnSet | undefined, reducer: Reducer, environment: IteratorEnvironment) {
    this.#environment = environment
    this.#columns = columns
    this.#reducer = reducer
  }

  push(batch: CellBatch): CellBatch {
    try {
      return this.#fold(batch)
    } catch (error) {
      throw this.#blame(error)
    }
  }

  finish(): CellBatch {
    const output = new BatchBuilder()
    try {
      this.#close(output)
    } catch (error) {
      throw this.#blame(error)
    }
    return output.build()
  }

  #blame(error: unknown): unknown {
    return this.#openBatch ? blamingCell(error, this.#openBatch, this.#openCell, this.#environment) : error
  }

  #fold(batch: CellBatch): CellBatch {
    let cell = this.#openBatch ? 0 : this.#unchangedEnd(batch, 0)
    if (cell === batch.count) return batch
    const output = new BatchBuilder(batch.payloadBytes() + SPARE_BYTES, batch.count + 1)
    output.addBatch(batch, 0, cell)
    for (; cell < batch.count; cell++) {
      const open = this.#openBatch
      if (!open || batch.has(cell, Flag.Deleted) || !sameColumn(open, this.#openCell, batch, cell)) {
        this.#close(output)
        const end = this.#unchangedEnd(batch, cell)
        output.addBatch(batch, cell, end)
        cell = end
        if (cell === batch.count) break
        this.#openBatch = batch
        this.#openCell = cell
        this.#reducer.reset()
      }
      this.#reducer.add(this.#view.moveTo(batch, cell))
    }
    return output.build()
  }

  /** The first cell from `start` on that has to be folded. After a compaction, most columns have one version. */
  #unchangedEnd(batch: CellBatch, start: number): number {
    let cell = start
    while (cell < batch.count && (!this.#combines(batch, cell) || this.#staysAsItIs(batch, cell))) cell++
    return cell
  }

  #staysAsItIs(batch: CellBatch, cell: number): boolean {
    const isAlone = cell + 1 < batch.count && (batch.distinctColumns || !sameColumn(batch, cell, batch, cell + 1))
    return isAlone && this.#reducer.keepsAlone?.(this.#view.moveTo(batch, cell)) === true
  }

  #combines(batch: CellBatch, cell: number): boolean {
    return !batch.has(cell, Flag.Deleted) && (!this.#columns || this.#columns.has(batch, cell) === true)
  }

  #close(output: BatchBuilder): void {
    if (this.#openBatch) output.addWithValue(this.#openBatch, this.#openCell, this.#reducer.result())
    this.#openBatch = undefined
  }
}
