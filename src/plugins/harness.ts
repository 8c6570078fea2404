import { argumentsCheck } from '../base/call-checks.js'
import { MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { BatchBuilder } from '../data/batch-builder.js'
import { clipBatch } from '../data/batch-search.js'
import { type Cell, cellsOf } from '../data/cell.js'
import type { CellBatch } from '../data/cell-batch.js'
import { Key, keyOrCell, ofWholeCell } from '../data/key.js'
import { Range } from '../data/range.js'
import { ALL_FAMILIES, type CellIterator } from '../iterators/iterator.js'
import { type Entry, ITERATOR_KINDS, type IteratorContext, type IteratorPlugin, type Options } from './api.js'
import { adaptIterator } from './iterator-adapter.js'

const BATCH_SIZES: readonly number[] = [1, 2, 3]

export interface IteratorTest extends Partial<IteratorContext> {
  /** In any order. The work grows with the square of their number, so a few dozen are best. */
  readonly entries: readonly Entry[]
  readonly options?: Options
}

const checkTest = argumentsCheck('testIterator', {
  plugin: is.such(`a plug-in of one of the kinds ${ITERATOR_KINDS.join(', ')}`, (value) =>
    ITERATOR_KINDS.includes(Object(value).kind),
  ),
  test: is.shape<IteratorTest>(
    {
      entries: is.listOf(
        is.shape<Entry>({ key: keyOrCell, value: is.bytes }, { required: ['key', 'value'], tolerates: ofWholeCell }),
      ),
      options: is.properties,
      scope: is.oneOf(['scan', 'minc', 'majc']),
      fullCompaction: is.flag,
      now: is.numeric,
    },
    { required: ['entries'] },
  ),
})

/**
 * Gives what an iterator, filter or combiner makes of the entries. Throws ITERATOR_FAILED if that changes with the size
 * of its source's batches, or when a scan starts or ends at a key of its input or output.
 */
export function testIterator(plugin: IteratorPlugin, test: IteratorTest): Promise<Cell[]>
export async function testIterator(...given: [IteratorPlugin, IteratorTest]): Promise<Cell[]> {
  checkTest(given)
  const [plugin, test] = given
  const { entries, options = {}, scope = 'scan', fullCompaction = false, now = 0 } = test
  const builder = new BatchBuilder()
  for (const { key, value } of entries.toSorted((a, b) => Key.compare(a.key, b.key))) builder.addKey(key, value)
  const input = builder.build()
  const definition = adaptIterator('under test', plugin)
  const environment = { scope, fullCompaction, now, pace: () => undefined }
  const open = (size: number): CellIterator => definition.create(() => inBatchesOf(size, input), options, environment)
  const whole = await readAll(open(input.count), Range.all())

  const cuts = [...entries, ...whole].flatMap(
    ({ key }): Array<[string, Range]> => [
      [`from ${key}`, new Range(key, undefined)],
      [`after ${key}`, new Range(key, undefined, { startInclusive: false })],
      [`up to ${key}`, new Range(undefined, key)],
    ],
  )
  for (const size of BATCH_SIZES) {
    const reused = open(size)
    for (const [where, range] of [['of everything', Range.all()] as const, ...cuts]) {
      const expected = whole.filter(({ key }) => range.contains(key))
      for (const iterator of [open(size), reused]) {
        const found = await readAll(iterator, range)
        if (sameCells(found, expected)) continue
        throw new MoraineError(
          'ITERATOR_FAILED',
          `In batches of ${size}, a scan ${where} gave [${found.join(', ')}] instead of [${expected.join(', ')}]`,
        )
      }
    }
  }
  return whole
}

function sameCells(a: readonly Cell[], b: readonly Cell[]): boolean {
  return (
    a.length === b.length &&
    a.every(({ key, value }, at) => Key.compare(key, b[at]!.key) === 0 && value.equals(b[at]!.value))
  )
}

async function readAll(iterator: CellIterator, range: Range): Promise<Cell[]> {
  const cells: Cell[] = []
  iterator.seek(range, ALL_FAMILIES)
  for (let batch = await iterator.nextBatch(); batch; batch = await iterator.nextBatch()) cells.push(...cellsOf(batch))
  return cells
}

function inBatchesOf(size: number, cells: CellBatch): CellIterator {
  let rest = cells
  return {
    seek(range): void {
      rest = clipBatch(cells, range)
    },
    async nextBatch(): Promise<CellBatch | undefined> {
      const batch = rest.slice(0, Math.min(size, rest.count))
      rest = rest.slice(batch.count)
      return batch.count > 0 ? batch : undefined
    },
  }
}
