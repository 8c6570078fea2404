// Seeded keys, values, ranges and iterators. The pools are small, so that writes collide and scans find something.
import { type IteratorSetting, iterators, Key } from '../../src/index.js'
import { SeededRandom } from '../../test/property/world/random.js'
import { toKey } from './moraine.js'
import type { Bytes, PlainKey, PlainRange, Scan, Span } from './operations.js'

const ROWS = [
  '\0',
  'a',
  'a\0',
  'aa',
  'ab',
  'a\xff',
  'b',
  'c;',
  'k<',
  'm',
  'r\xc3\xa9',
  '\x7f',
  '\x80',
  '\xff',
  '\xff\xff',
]
const TEXT_FAMILIES = ['', 'f', 'f\0', 'g,h', '\xfe']
const NUMBER_TYPES = { string: 'STRING', varlen: 'VARLEN', fixed: 'FIXEDLEN' } as const
const FAMILIES: readonly Bytes[] = [...TEXT_FAMILIES, ...Object.keys(NUMBER_TYPES), 'array', 'decimal']
const QUALIFIERS = ['', 'q', 'q', 'q\0', 'r', '\xff']
const LABELS = ['', '', '', '', 'a', 'b', 'a&b', 'b&a', '(a|b)&c', 'a|"x y"']
export const AUTHORIZATIONS: readonly Bytes[] = ['a', 'b', 'c', 'x y']
const TEXTS = ['', 'v', 'ab', 'abc', 'b\0', '\xff\x80', 'r\xc3\xa9']
const NUMBERS = [0n, 1n, 1n, 7n, -1n, -113n, 128n, 300n, 2n ** 31n, -(2n ** 53n) - 1n, 2n ** 58n]
const DECIMALS = ['0', '1.50', '2', '-0.001', '1E+3', '1e-9', '12345678901234567890.5', '+.5']
const PATTERNS = ['a.*', '[a-f]+', '.', '(a|q)\\x00?', '\\w*', '(?i)AB?', '[^a]*', '\\p{L}+', '']

export class Draw extends SeededRandom {
  /** Both ends are included. */
  integer(least: number, most: number): number {
    return Math.floor(this.between(least, most + 1))
  }

  several<T>(least: number, most: number, make: () => T): T[] {
    return Array.from({ length: this.integer(least, most) }, make)
  }

  subset<T>(choices: readonly T[], probability: number): T[] {
    return choices.filter(() => this.chance(probability))
  }

  maybe<T>(probability: number, value: T): T | undefined {
    return this.chance(probability) ? value : undefined
  }

  row(): Bytes {
    return this.pick(ROWS)
  }

  column(): { family: Bytes; qualifier: Bytes; visibility: Bytes } {
    return { family: this.pick(FAMILIES), qualifier: this.pick(QUALIFIERS), visibility: this.pick(LABELS) }
  }

  /** One that the family's combiner can read. */
  value(family: Bytes): Bytes {
    if (TEXT_FAMILIES.includes(family)) return this.pick(TEXTS)
    if (family === 'decimal') return this.pick(DECIMALS)
    const numbers = this.several(1, 3, () => this.pick(NUMBERS))
    if (family === 'array') return iterators.encodeNumbers(numbers, 'VARLEN').toString('latin1')
    return iterators.encodeNumber(numbers[0]!, NUMBER_TYPES[family as keyof typeof NUMBER_TYPES]).toString('latin1')
  }

  authorizations(): Bytes[] {
    return this.subset(AUTHORIZATIONS, 0.75)
  }

  span(): Span {
    const first = this.integer(0, ROWS.length - 2)
    const last = this.integer(first + 1, ROWS.length - 1)
    return { after: this.maybe(0.8, ROWS[first]), through: this.maybe(0.8, ROWS[last]) }
  }

  groups(): Record<string, Bytes[]> {
    const groups: Record<string, Bytes[]> = {}
    for (const family of this.subset(FAMILIES.filter(Boolean), 0.5)) {
      const name = this.pick(['one', 'two', 'three'])
      groups[name] = [...(groups[name] ?? []), family]
    }
    return groups
  }

  rowRange(): PlainRange {
    const { after: start, through: end } = this.span()
    return { kind: 'rows', start, end, startInclusive: this.chance(0.5), endInclusive: this.chance(0.5) }
  }

  /** It starts or ends at a key that `key` gives, or at a part of one. */
  range(key: () => PlainKey): PlainRange {
    const kind = this.pick(['rows', 'keys', 'keys', 'exact', 'prefix'] as const)
    if (kind === 'rows') return this.rowRange()
    if (kind !== 'keys') return { kind, fields: key().slice(0, this.integer(1, 3)) }
    const [start, end] = [key(), key()].sort((a, b) => Key.compare(toKey(a), toKey(b)))
    const isPoint = String(start) === String(end)
    const bounds = { startInclusive: isPoint || this.chance(0.5), endInclusive: isPoint || this.chance(0.5) }
    return { kind, start: this.maybe(0.9, start), end: this.maybe(0.9, end), ...bounds }
  }

  columns(): Scan['columns'] {
    if (this.chance(0.6)) return []
    const columns = this.several(1, 4, (): Scan['columns'][number] => {
      const { family, qualifier } = this.column()
      return this.chance(0.6) ? [family] : [family, qualifier]
    })
    // Accumulo narrows a range to its first and last column, and gets that wrong. These two leave nothing to narrow.
    return [...columns, [''], ['\xff']]
  }

  combiner(): IteratorSetting {
    const [family, type] = this.pick(Object.entries(NUMBER_TYPES))
    const columns = [this.chance(0.8) ? family : { family, qualifier: 'q' }]
    return this.pick([
      iterators.sum({ columns, type }),
      iterators.sum({ columns, type }),
      iterators.max({ columns, type }),
      iterators.min({ columns, type }),
      iterators.sumArray({ columns: ['array'], type: 'VARLEN' }),
      this.pick([iterators.decimalSum, iterators.decimalMax, iterators.decimalMin])({ columns: ['decimal'] }),
    ])
  }

  /** `time` gives a timestamp among those of the table. */
  filter(time: () => bigint): IteratorSetting {
    const negate = this.chance(0.25)
    const bounds = { negate, startInclusive: this.chance(0.5), endInclusive: this.chance(0.5) }
    const [start, end] = [time(), time()].sort((a, b) => Number(a - b))
    const [row, family, qualifier, value] = this.several(4, 4, () => this.maybe(0.4, this.pick(PATTERNS)))
    const matching = { negate, orFields: this.chance(0.5), matchSubstring: this.chance(0.5) }
    return this.pick([
      iterators.ageOff({ negate, currentTime: end, ttlMs: end! - start! }),
      iterators.timestamps({ ...bounds, start, end: this.maybe(0.7, end) }),
      columnSlice({ ...bounds, start: this.maybe(0.7, 'q'), end: this.maybe(0.7, 'r') }),
      iterators.requireVisibility({ negate }),
      iterators.visibility({ negate, authorizations: this.subset(AUTHORIZATIONS, 0.5) }),
      iterators.grep({ term: this.pick(['a', 'b', 'ab', 'é', '1']) }),
      regex({ ...matching, row, family, qualifier, value }),
      regex({ ...matching, row, value, encoding: 'ISO-8859-1' }),
    ])
  }

  rowIterator(): IteratorSetting {
    return this.pick([iterators.wholeRow, iterators.wholeFamily, iterators.keysOnly, iterators.familyCounts])()
  }

  seekingIterator(): IteratorSetting {
    const [term, ...others] = new Set(this.several(2, 3, () => this.pick(FAMILIES.slice(1))))
    const terms = [term!, ...others.slice(1)].map((each) => Buffer.from(each, 'latin1'))
    const other = others.slice(0, 1).map((each) => Buffer.from(each, 'latin1'))
    return this.pick([
      iterators.firstEntryInRow({ scansBeforeSeek: this.pick([1, 10]) }),
      iterators.largeRows({ maxColumns: this.integer(1, 12) }),
      iterators.intersect(this.chance(0.5) ? { terms: [...terms, ...other] } : { terms, without: other }),
    ])
  }
}

// The builders refuse a filter that tests nothing, but Accumulo runs one, so a draw may still be such.

function without(option: string, setting: IteratorSetting): IteratorSetting {
  const { [option]: _, ...options } = setting.options
  return { ...setting, options }
}

function regex(options: iterators.RegexOptions): IteratorSetting {
  if (options.row !== undefined) return iterators.regex(options)
  return without('rowRegex', iterators.regex({ ...options, row: '' }))
}

function columnSlice(options: Parameters<typeof iterators.columnSlice>[0]): IteratorSetting {
  if (options.start !== undefined) return iterators.columnSlice(options)
  return without('startBound', iterators.columnSlice({ ...options, start: 'a' }))
}
