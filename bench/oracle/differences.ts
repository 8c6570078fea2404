// Where the two are known to differ. Each is a row of docs/compatibility.md, and must go on differing in just this way.
import { VISIBILITY_CONSTRAINT } from '../../src/config/constraint-properties.js'
import { iterators } from '../../src/index.js'
import { NoAnswer } from './accumulo.js'
import { type Bench, requireSame } from './compare.js'
import type { Operation, PlainCell, PlainMutation, PlainRange, Scan, System } from './operations.js'
import { scanAll } from './table-script.js'

const FAILS = 'fails'

export interface KnownDifference {
  /** How its row in the document starts. */
  readonly title: string
  readonly logical?: false
  operations(table: string): Operation[]
  /** The result of the last operation. Of a scan, only the values. */
  readonly accumulo: unknown
  readonly moraine: unknown
}

/** From `row family qualifier value`. Without a value it is a delete. */
function write(table: string, ...lines: string[]): Operation {
  const mutations = lines.map((line): PlainMutation => {
    const [row = '', family = '', qualifier = '', value] = line.split(' ')
    return { row, updates: [{ family, qualifier, visibility: '', value }] }
  })
  return { op: 'write', table, mutations }
}

function scan(table: string, options: Partial<Scan>): Scan {
  return { ...scanAll(table), ...options }
}

const SUM = iterators.sum({ columns: ['f'], type: 'STRING' })
const FAMILY_F: PlainRange = { kind: 'exact', fields: ['r', 'f'] }
const THROUGH_TIME_2: PlainRange = {
  kind: 'keys',
  end: ['r', 'f', 'q', '', '2'],
  startInclusive: true,
  endInclusive: true,
}

export const KNOWN_DIFFERENCES: readonly KnownDifference[] = [
  {
    title: 'A put after a delete',
    logical: false,
    operations: (table) => [write(table, 'r f q', 'r f q new'), scanAll(table)],
    accumulo: [],
    moraine: ['new'],
  },
  {
    title: 'Splits after a range delete',
    operations: (table) => [
      { op: 'deleteRows', table, span: { after: 'b', through: 'd' } },
      { op: 'splits', table },
    ],
    accumulo: ['b'],
    moraine: [],
  },
  {
    title: 'Logical time after a range delete',
    operations: (table) => [
      { op: 'addSplits', table, splits: ['s'] },
      write(table, 'r f q old', 'r f q old'),
      { op: 'deleteRows', table, span: { through: 's' } },
      write(table, 'r f q new'),
      scan(table, { iterators: [iterators.timestamps({ start: 3 })] }),
    ],
    accumulo: [],
    moraine: ['new'],
  },
  {
    title: 'A range that ends among the versions',
    operations: (table) => [
      write(table, 'r f q 1', 'r f q 2'),
      scan(table, { ranges: [THROUGH_TIME_2], iterators: [SUM] }),
    ],
    accumulo: ['2'],
    moraine: ['3'],
  },
  {
    title: 'An iterator that seeks a combiner',
    operations: (table) => [
      write(table, 'r e q first', 'r f q 1', 'r f r 2', 'r f s 3', 's e q second'),
      scan(table, { iterators: [SUM, iterators.firstEntryInRow({ scansBeforeSeek: 1 })] }),
    ],
    accumulo: ['first', '2'],
    moraine: ['first', 'second'],
  },
  {
    title: 'A range outside the fetched columns',
    operations: (table) => [scan(table, { ranges: [FAMILY_F], columns: [['e']] })],
    accumulo: FAILS,
    moraine: [],
  },
  {
    title: 'A family fetched with one of its qualifiers',
    operations: (table) => [
      write(table, 'r f a 1', 'r f b 2'),
      scan(table, { ranges: [FAMILY_F], columns: [['f'], ['f', 'a']] }),
    ],
    accumulo: ['1'],
    moraine: ['1', '2'],
  },
  {
    title: '`LargeRowFilter` with fetched families',
    operations: (table) => [
      write(table, 'r e a 1', 'r e b 2', 'r f a 3'),
      scan(table, { columns: [[''], ['f']], iterators: [iterators.largeRows({ maxColumns: 2 })] }),
    ],
    accumulo: ['3'],
    moraine: [],
  },
  {
    title: 'Back-references',
    operations: (table) => [
      write(table, 'rr f q v'),
      scan(table, { iterators: [{ ...iterators.regex({ row: '' }), options: { rowRegex: '(.)\\1' } }] }),
    ],
    accumulo: ['v'],
    moraine: FAILS,
  },
  {
    title: 'Iterators that drop labels',
    operations: (table) => [{ op: 'attach', table, iterator: iterators.wholeRow(), scopes: ['majc'] }],
    accumulo: null,
    moraine: FAILS,
  },
  {
    title: 'Codecs',
    operations: (table) => [{ op: 'configure', table, properties: { 'table.file.compress.type': 'bzip2' } }],
    accumulo: null,
    moraine: FAILS,
  },
  {
    title: 'The name of `VisibilityConstraint`',
    operations: (table) => [
      { op: 'configure', table, properties: { 'table.constraint.2': VISIBILITY_CONSTRAINT } },
      // It takes a moment for a property to reach Accumulo's tablets.
      { op: 'compact', table, span: {}, iterators: [] },
      write(table, 'r f q v'),
    ],
    accumulo: 1,
    moraine: 0,
  },
  {
    title: 'Properties of later releases',
    operations: (table) => [{ op: 'configure', table, properties: { 'table.durability': 'sync' } }],
    accumulo: null,
    moraine: FAILS,
  },
]

export async function outcomeOf(system: System, difference: KnownDifference, table: string): Promise<unknown> {
  const operations = difference.operations(table)
  const last = operations.pop()!
  await system({ op: 'create', table, logical: difference.logical ?? true, splits: [] })
  for (const operation of operations) await system(operation)
  try {
    const result = await system(last)
    return last.op === 'scan' ? (result as PlainCell[]).map((cell) => cell[5]) : result
  } catch (error) {
    if (error instanceof NoAnswer) throw error
    return FAILS
  }
}

export async function checkDifferences(bench: Bench): Promise<string[]> {
  for (const side of ['accumulo', 'moraine'] as const) {
    const seen = await Promise.all(
      KNOWN_DIFFERENCES.map((each, at) => outcomeOf(bench[side], each, `${bench.name}_${at}`)),
    )
    for (const [at, difference] of KNOWN_DIFFERENCES.entries())
      requireSame(difference.title, { listed: difference[side], [side]: seen[at] })
  }
  return KNOWN_DIFFERENCES.map(() => 'as listed')
}
