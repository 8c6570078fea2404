// Iterators that give less than they read: first cells, keys, counts or nothing.
import { BatchBuilder } from '../../data/batch-builder.js'
import { EMPTY } from '../../data/bytes.js'
import type { CellBatch } from '../../data/cell-batch.js'
import { Key } from '../../data/key.js'
import { Range } from '../../data/range.js'
import { type IteratorDefinition, readOption } from '../definition.js'
import type { CellIterator } from '../iterator.js'
import { keepCells, layer } from '../layer.js'
import { aroundMarkers, batchesOf, clipped, generated } from './generated.js'
import { type GroupReader, grouped, sameGroup, wholeGroups } from './groups.js'
import { CORE, wholeNumber } from './options.js'

function firstEntries(source: CellIterator, scansBeforeSeek: number): CellIterator {
  const firsts = generated(async function* (range, families) {
    let rowBatch: CellBatch | undefined
    let rowCell = 0
    const opensRow = (batch: CellBatch, cell: number): boolean => {
      if (rowBatch && sameGroup(rowBatch, rowCell, batch, cell, 'row')) return false
      rowBatch = batch
      rowCell = cell
      return true
    }
    for await (const batch of batchesOf(source, range, families)) {
      const kept = keepCells(batch, opensRow)
      yield kept
      // A seek pays only once a whole batch has been passed over.
      if (kept.count > 0 || batch.count < scansBeforeSeek) continue
      const rest = range.intersect(new Range(batch.key(0).following('row'), undefined))
      if (!rest) return
      source.seek(rest, families)
    }
  })
  return clipped(firsts, (range) => wholeGroups(range, 'row'))
}

function withoutValues(batch: CellBatch): CellBatch {
  const keys = new BatchBuilder(undefined, batch.count)
  for (let cell = 0; cell < batch.count; cell++) keys.addWithValue(batch, cell, EMPTY)
  return keys.build()
}

function counter(): GroupReader {
  let count = 0
  return {
    add(part): void {
      count += part.count
    },
    close(first, output): void {
      const { row, family, timestamp } = first.key(0)
      output.addKey(new Key({ row, family, timestamp }), String(count))
      count = 0
    },
  }
}

export const SUMMARY_ITERATORS: readonly IteratorDefinition[] = [
  {
    className: `${CORE}.FirstEntryInRowIterator`,
    shortName: 'firstEntry',
    description: 'FirstEntryInRowIterator keeps the first cell of each row',
    options: [{ name: 'scansBeforeSeek', help: 'how many cells to pass over before seeking, default 10' }],
    create(source, options, environment) {
      const scansBeforeSeek = readOption(options, 'scansBeforeSeek', wholeNumber(0), 10)
      return aroundMarkers(source, environment, (live) => firstEntries(live(), scansBeforeSeek))
    },
  },
  {
    className: `${CORE}.SortedKeyIterator`,
    shortName: 'keyset',
    description: 'SortedKeyIterator empties the values',
    options: [],
    create: (source) => layer(source(), () => ({ push: withoutValues })),
  },
  {
    className: `${CORE}.ColumnFamilyCounter`,
    shortName: 'familycount',
    description: 'ColumnFamilyCounter counts the cells in each family of a row',
    options: [],
    undescribed: true,
    create: (source, _, environment) =>
      aroundMarkers(source, environment, (live) =>
        clipped(grouped(live(), 'family', counter), (range) => wholeGroups(range, 'family')),
      ),
  },
  {
    className: `${CORE}.DevNull`,
    shortName: 'devnull',
    description: 'DevNull drops every cell',
    options: [],
    undescribed: true,
    create: (source, _, environment) =>
      aroundMarkers(source, environment, () => ({ seek: () => undefined, nextBatch: async () => undefined })),
  },
  {
    className: `${CORE}.DebugIterator`,
    shortName: 'debug',
    description: 'DebugIterator changes nothing, and logs nothing: cells must not reach a log',
    options: [],
    create: (source) => source(),
  },
]
