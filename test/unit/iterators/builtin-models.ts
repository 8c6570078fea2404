// What each built-in should give for a sorted list of live cells, written apart from the product.
import fc from 'fast-check'
import * as build from '../../../src/client/iterator-builders/index.js'
import { arbCellOf, cell, MAX, MIN, type PlainCell } from '../data/model.js'

const cellsOf = (fields = {}) =>
  arbCellOf({
    row: fc.constantFrom('r', 'r\0', 's'),
    family: fc.constantFrom('', 'f', 'g'),
    qualifier: fc.constantFrom('', 'a', 'b'),
    visibility: fc.constantFrom('', '', 'x', 'x&y'),
    timestamp: fc.constantFrom(-(2n ** 32n), -1n, 1n, 2n, 3n, 2n ** 31n, 2n ** 32n),
    value: fc.integer({ min: -99, max: 999 }).map(String),
    ...fields,
  })
const some = fc.constantFrom
export const KINDS = {
  numbers: cellsOf(),
  extremes: cellsOf({ value: some(MAX, MIN, -1n, 2n ** 31n, 2n ** 32n, 5n).map(String) }),
  arrays: cellsOf({ value: fc.array(fc.integer(), { minLength: 1, maxLength: 3 }).map(String) }),
  cents: cellsOf({ value: fc.integer({ min: -999, max: 999 }).map((cents) => (cents / 100).toFixed(2)) }),
  marked: cellsOf({
    family: some('', '', 'f'),
    qualifier: some('', '', 'a'),
    value: some('aab', 'aaab', 'ab', 'DEL_ROW', 'SUPPRESS_ROW'),
  }),
  documents: fc.oneof(
    cellsOf({
      family: some('i'),
      qualifier: fc
        .tuple(some('a', 'ab', 'c'), some('t\x001', 't\x0012', 'u\x001'), some('', 'info'))
        .map((parts) => parts.join('\0')),
    }),
    cellsOf({ family: some('e\0t', 'e\0u'), qualifier: some('1', '12') }),
  ),
}

type Model = (cells: PlainCell[]) => PlainCell[]
const COLUMN = ['row', 'family', 'qualifier', 'visibility']
const perGroup =
  (depth: number, each: Model): Model =>
  (cells) => {
    const groups = new Map()
    for (const one of cells) {
      const name = JSON.stringify(COLUMN.slice(0, depth).map((field) => one[field]))
      groups.set(name, [...(groups.get(name) ?? []), one])
    }
    return [...groups.values()].flatMap((group) => each(group))
  }
const keep =
  (test: (cell: PlainCell) => boolean): Model =>
  (cells) =>
    cells.filter(test)
const fold = (reduce, chosen = (_: PlainCell) => true) =>
  perGroup(4, (cells) =>
    chosen(cells[0]) ? [{ ...cells[0], value: String(reduce(cells.map(({ value }) => value))) }] : cells,
  )
const total = (values) => values.reduce((sum, value) => sum + Number(value), 0)
const ascending = (values) => values.map(BigInt).sort((a, b) => Number(a - b))
const greatest = (values) => ascending(values).at(-1)
const least = (values) => ascending(values)[0]
const isMarker = (value) => (one) => one.family + one.qualifier + one.visibility === '' && one.value === value
const hex = (number, bytes) =>
  Buffer.from(
    BigInt.asUintN(bytes * 8, BigInt(number))
      .toString(16)
      .padStart(bytes * 2, '0'),
    'hex',
  ).toString('latin1')
const sized = (text) => hex(text.length, 4) + text
const packed = (depth) =>
  perGroup(depth, (cells) => {
    const parts = cells.map(
      (one) =>
        COLUMN.slice(depth)
          .map((field) => sized(one[field]))
          .join('') +
        hex(one.timestamp, 8) +
        sized(one.value),
    )
    return [
      cell(cells[0].row, {
        family: depth > 1 ? cells[0].family : '',
        timestamp: MAX,
        value: hex(cells.length, 4) + parts.join(''),
      }),
    ]
  })
const shared = (wanted, unwanted) =>
  perGroup(1, (cells) => {
    const holds = (doc) => (term) => cells.some((one) => one.family === term && one.qualifier === doc)
    const docs = ['', 'a', 'b'].filter((doc) => wanted.every(holds(doc)) && !unwanted.some(holds(doc)))
    return docs.map((qualifier) => cell(cells[0].row, { qualifier, timestamp: MAX }))
  })
const indexed = perGroup(1, (cells) =>
  [
    ['t', '1'],
    ['t', '12'],
    ['u', '1'],
  ].flatMap(([type, id]) => {
    const holds = (term) => cells.some((one) => one.qualifier.startsWith(`${term}\0${type}\0${id}\0`))
    const doc = cells.find((one) => one.family === `e\0${type}` && one.qualifier === id)
    const key = { family: 'i', qualifier: `\0${type}\0${id}\0`, timestamp: MAX }
    return doc && holds('a') && !holds('c') ? [cell(doc.row, { ...key, value: doc.value })] : []
  }),
)
const undeleted = perGroup(1, (cells) => {
  const at = cells.findIndex(isMarker('DEL_ROW'))
  return cells.filter((one, position) => at < 0 || position < at || one.timestamp > cells[at].timestamp)
})
const sumByPosition = (values) => {
  const arrays = values.map((value) => value.split(','))
  return Array.from({ length: Math.max(...arrays.map(({ length }) => length)) }, (_, at) =>
    total(arrays.map((array) => array[at] ?? 0)),
  )
}
const fa = { family: 'f', qualifier: 'a' }
const isFa = (one) => one.family === 'f' && one.qualifier === 'a'
const all = { all: true } as const
const text = { all: true, type: 'STRING' } as const

/** The kind of cells, the setting and the model. The models take the present to be time 0. */
export const CASES: [keyof typeof KINDS, ReturnType<typeof build.sum>, Model][] = [
  ['numbers', build.versions({ maxVersions: 2 }), perGroup(4, (cells) => cells.slice(0, 2))],
  ['numbers', build.sum({ columns: ['', fa], type: 'STRING' }), fold(total, (one) => one.family === '' || isFa(one))],
  ['extremes', build.max(text), fold(greatest)],
  ['extremes', build.min(text), fold(least)],
  ['arrays', build.sumArray(text), fold(sumByPosition)],
  [
    'cents',
    build.decimalSum(all),
    fold((values) => (total(values.map((value) => Math.round(value * 100))) / 100).toFixed(2)),
  ],
  ['cents', build.decimalMax(all), fold((values) => Math.max(...values).toFixed(2))],
  ['cents', build.decimalMin(all), fold((values) => Math.min(...values).toFixed(2))],
  ['numbers', build.stats(all), fold((values) => [least(values), greatest(values), total(values), values.length])],
  [
    'extremes',
    build.aggregate({
      columns: [
        ['f', 'StringSummation'],
        [fa, 'StringMax'],
        ['', 'StringMin'],
      ],
    }),
    perGroup(4, (cells) => {
      const wrapping = (values) =>
        BigInt.asIntN(
          64,
          values.map(BigInt).reduce((a, b) => a + b),
        )
      return fold(isFa(cells[0]) ? greatest : cells[0].family ? wrapping : least, (one) => one.family !== 'g')(cells)
    }),
  ],
  ['numbers', build.ageOff({ ttlMs: 8, currentTime: 10 }), keep((one) => one.timestamp >= 2n)],
  [
    'numbers',
    build.columnAgeOff({
      ttlMs: [
        ['f', -(2n ** 62n)],
        [fa, 2n ** 62n],
      ],
      negate: true,
    }),
    keep((one) => one.family === 'f' && !isFa(one)),
  ],
  [
    'numbers',
    build.timestamps({ start: -1, end: 2 ** 31, startInclusive: false }),
    keep((one) => one.timestamp > -1n && one.timestamp <= 2n ** 31n),
  ],
  ['numbers', build.columnSlice({ start: 'a', end: 'b' }), keep((one) => one.qualifier === 'a')],
  ['numbers', build.requireVisibility(), keep((one) => one.visibility !== '')],
  ['numbers', build.visibility({ authorizations: ['x'] }), keep((one) => one.visibility !== 'x&y')],
  ['marked', build.grep({ term: 'aab' }), keep((one) => one.value.includes('aab'))],
  [
    'numbers',
    build.regex({ row: 'r', value: '\\d+[0-4]' }),
    keep((one) => one.row === 'r' && /^\d+[0-4]$/.test(one.value)),
  ],
  [
    'numbers',
    build.regex({ family: 'f', value: '1', orFields: true, matchSubstring: true, negate: true }),
    keep((one) => one.family !== 'f' && !one.value.includes('1')),
  ],
  ['numbers', build.wholeRow(), packed(1)],
  ['numbers', build.wholeFamily(), packed(2)],
  ['marked', build.rowDeleting(), undeleted],
  [
    'marked',
    build.largeRows({ maxColumns: 5 }),
    perGroup(1, (cells) => (cells.length > 5 || cells.some(isMarker('SUPPRESS_ROW')) ? [] : cells)),
  ],
  ['numbers', build.intersect({ terms: ['f', 'g'] }), shared(['f', 'g'], [])],
  ['numbers', build.intersect({ terms: ['g'], without: [''] }), shared(['g'], [''])],
  ['documents', build.indexedDocuments({ terms: ['a'], without: ['c'] }), indexed],
  ['numbers', build.firstEntryInRow({ scansBeforeSeek: 2 }), perGroup(1, (cells) => cells.slice(0, 1))],
  ['numbers', build.keysOnly(), (cells) => cells.map((one) => ({ ...one, value: '' }))],
  [
    'numbers',
    build.familyCounts(),
    perGroup(2, (cells) => [{ ...cells[0], qualifier: '', visibility: '', value: `${cells.length}` }]),
  ],
  ['numbers', build.devNull(), () => []],
  ['numbers', build.debug(), (cells) => cells],
]
