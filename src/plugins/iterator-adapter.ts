// Runs what a plug-in author wrote, a cell at a time, as a layer of the stack.
import { ignore } from '../base/async.js'
import { hasCode, invalidArgument } from '../base/errors.js'
import { BatchBuilder } from '../data/batch-builder.js'
import { findEnd, findStart } from '../data/batch-search.js'
import { EMPTY, toBytes } from '../data/bytes.js'
import { Cell, cellsOf } from '../data/cell.js'
import { type CellBatch, compareKeys, Slot } from '../data/cell-batch.js'
import { compareKeyFields, type Key } from '../data/key.js'
import { Range } from '../data/range.js'
import { TOLERANT_OPTION } from '../iterators/bad-cells.js'
import { defineRowEncoder } from '../iterators/builtin/row-encoding.js'
import { defineRowFilter } from '../iterators/builtin/row-filter.js'
import { defineTransformer } from '../iterators/builtin/transforming.js'
import { defineCombiner, type Reducer } from '../iterators/combiner.js'
import type { IteratorDefinition, IteratorOptions } from '../iterators/definition.js'
import { defineFilter } from '../iterators/filter.js'
import {
  BATCH_BYTES_MAX,
  BATCH_CELLS_MAX,
  type CellIterator,
  type CellSource,
  type FamilySelection,
  type IteratorEnvironment,
} from '../iterators/iterator.js'
import type { CombinerSpec, Entry, IteratorPlugin, IteratorSpec } from './api.js'

/** Tells a watchdog the difference between a slow plug-in and one that will never end. */
export interface Watcher {
  /** The plug-in has got further: it has dealt with a cell that it had not seen before, or given an entry. */
  step(): void
  /** This copy of the source will not be read again. */
  finished(source: CellIterator): void
}

const UNWATCHED: Watcher = { step: ignore, finished: ignore }

export function adaptIterator(className: string, plugin: IteratorPlugin, watcher = UNWATCHED): IteratorDefinition {
  const create = <Given extends unknown[], Result>(
    spec: { create(options: IteratorOptions, environment: IteratorEnvironment): (...given: Given) => Result },
    options: IteratorOptions,
    environment: IteratorEnvironment,
  ): ((...given: Given) => Result) => {
    const work = spec.create(ownOptions(options), environment)
    return (...given) => {
      watcher.step()
      try {
        return work(...given)
      } catch (error) {
        throw asOwnError(error, environment)
      }
    }
  }
  const options = Object.entries(plugin.spec.options ?? {}).map(([name, help]) => ({ name, help }))
  const described = { className, shortName: className, description: className, options }
  switch (plugin.kind) {
    case 'filter':
      return defineFilter({
        ...described,
        predicate(given, environment) {
          const keeps = create(plugin.spec, given, environment)
          return ({ batch, position }) => checkVerdict(keeps(new Cell(batch, position)))
        },
      })
    case 'combiner':
      return defineCombiner({
        ...described,
        reducer: (given, environment) => folding(create(plugin.spec, given, environment)),
      })
    case 'row filter':
      return defineRowFilter({
        ...described,
        judge(given, environment) {
          const keeps = create(plugin.spec, given, environment)
          const rethrow = (error: unknown): Promise<never> => Promise.reject(asOwnError(error, environment))
          return async (row) => checkVerdict(await Promise.resolve(keeps(watchedRow(row, watcher))).catch(rethrow))
        },
      })
    case 'row encoder':
      return defineRowEncoder({
        ...described,
        encoder: (given, environment) => create(plugin.spec, given, environment),
      })
    case 'transformer':
      return defineTransformer({
        ...described,
        keeps: plugin.spec.keeps ?? 'row',
        transformer(given, environment) {
          const transform = create(plugin.spec, given, environment)
          return ({ batch, position }, emit) => {
            const entries = checkEntries(transform(new Cell(batch, position)))
            for (const { key, value } of Array.isArray(entries) ? entries : withOwnErrors(entries, environment))
              emit(key, toBytes(value))
          }
        },
      })
    case 'iterator':
      return {
        ...described,
        looksAcrossRows: true,
        create: (source, given, environment) =>
          new GeneratedIterator(source, plugin.spec.create(ownOptions(given), environment), environment, watcher),
      }
  }
}

/** A plug-in may refuse an option that it does not know, or take each one for a column. */
function ownOptions({ [TOLERANT_OPTION]: _, ...own }: IteratorOptions): IteratorOptions {
  return own
}

/**
 * A compaction reports the message of a MoraineError, but a lexicoder or a key may quote what the plug-in gave it. Such a
 * refusal therefore becomes an ordinary error, whose message is withheld.
 */
function asOwnError(error: unknown, { scope }: IteratorEnvironment): unknown {
  return scope !== 'scan' && hasCode(error, 'INVALID_ARGUMENT', 'BAD_VISIBILITY') ? new Error(error.message) : error
}

function* withOwnErrors(entries: Iterable<Entry>, environment: IteratorEnvironment): Generator<Entry> {
  try {
    yield* entries
  } catch (error) {
    throw asOwnError(error, environment)
  }
}

/** A forgotten `return` would otherwise have a compaction drop everything. */
function checkVerdict(verdict: unknown): boolean {
  if (typeof verdict !== 'boolean') throw invalidArgument(`It gave ${typeof verdict}, not true or false`)
  return verdict
}

function checkEntries(entries: Iterable<Entry>): Iterable<Entry> {
  if (!(Symbol.iterator in Object(entries))) throw invalidArgument(`It gave ${typeof entries}, not a list of entries`)
  return entries
}

function watchedRow(row: AsyncIterable<Cell>, watcher: Watcher): AsyncIterable<Cell> {
  return {
    async *[Symbol.asyncIterator]() {
      for await (const cell of row) {
        watcher.step()
        yield cell
      }
    },
  }
}

function folding(combine: ReturnType<CombinerSpec['create']>): Reducer {
  let folded: Buffer | undefined
  return {
    reset(): void {
      folded = undefined
    },
    add(cell): void {
      // A copy, since arithmetic in place on the argument must not change the tablet's memory or the cache.
      const value = Buffer.from(cell.field(Slot.Value))
      folded = folded ? toBytes(combine(folded, value)) : value
    },
    result: () => folded ?? EMPTY,
  }
}

/** Packs a plug-in's entries, and trusts neither their order nor their range: a misplaced cell would be lost. */
class GeneratedIterator implements CellIterator {
  readonly #source: CellSource
  readonly #generate: ReturnType<IteratorSpec['create']>
  readonly #environment: IteratorEnvironment
  readonly #watcher: Watcher
  /** The last key that any read has reached since the seek. To read the same cells again and again is no progress. */
  #furthest: Key | undefined
  #range: Range = Range.all()
  #entries: AsyncIterator<Entry> | undefined
  #previous: CellBatch | undefined

  constructor(
    source: CellSource,
    generate: ReturnType<IteratorSpec['create']>,
    environment: IteratorEnvironment,
    watcher: Watcher,
  ) {
    this.#watcher = watcher
    this.#source = source
    this.#generate = generate
    this.#environment = environment
  }

  seek(range: Range, families: FamilySelection): void {
    this.#entries?.return?.().catch(ignore)
    this.#range = range
    this.#previous = undefined
    this.#furthest = undefined
    const read = (within: Range): AsyncIterable<Cell> => this.#read(within, families)
    this.#entries = this.#generate({ read }, range)[Symbol.asyncIterator]()
  }

  async nextBatch(): Promise<CellBatch | undefined> {
    await this.#environment.pace()
    const output = new BatchBuilder()
    for (let cells = 0, bytes = 0; this.#entries && cells < BATCH_CELLS_MAX && bytes < BATCH_BYTES_MAX; cells++) {
      let next: IteratorResult<Entry>
      try {
        next = await this.#entries.next()
      } catch (error) {
        throw asOwnError(error, this.#environment)
      }
      if (next.done) {
        this.#entries = undefined
        break
      }
      this.#watcher.step()
      const { key } = next.value
      const value = toBytes(next.value.value)
      output.addKey(key, value)
      bytes += key.row.length + key.family.length + key.qualifier.length + value.length
    }
    const batch = output.build()
    if (batch.count === 0) return undefined
    this.#check(batch)
    this.#previous = batch
    return batch
  }

  async *#read(range: Range, families: FamilySelection): AsyncGenerator<Cell> {
    const source = this.#source()
    try {
      source.seek(range, families)
      for (let batch = await source.nextBatch(); batch; batch = await source.nextBatch()) {
        const last = batch.key(batch.count - 1)
        const isNew = !this.#furthest || compareKeyFields(last, this.#furthest) > 0
        if (isNew) this.#furthest = last
        for (const cell of cellsOf(batch)) {
          if (isNew) this.#watcher.step()
          yield cell
        }
      }
    } finally {
      this.#watcher.finished(source)
    }
  }

  /** Keys are not named: a compaction's error reaches people who may not read them. */
  #check(batch: CellBatch): void {
    const previous = this.#previous
    let sorted = !previous || compareKeys(previous, previous.count - 1, batch, 0) <= 0
    for (let cell = 1; sorted && cell < batch.count; cell++) sorted = compareKeys(batch, cell - 1, batch, cell) <= 0
    if (!sorted) throw invalidArgument('It gave keys out of order')
    if (findStart(batch, this.#range) > 0 || findEnd(batch, this.#range) < batch.count)
      throw invalidArgument('It gave a key outside the range that it was asked for')
  }
}
