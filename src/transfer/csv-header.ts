// Tells a header from a title above it and from a record, by the first rows of a file.
import { hasColumns } from './columns.js'

export type Row = readonly string[]
type Kind = 'missing' | 'year' | 'number' | 'date' | 'address' | 'truth' | 'text'

const KINDS: readonly (readonly [Kind, RegExp])[] = [
  ['missing', /^(|-|\?|n\/?a|nan|null|none|\\N)$/i],
  ['year', /^(1[89]|20)\d\d$/],
  ['date', /^\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T]\d.*)?$|^\d\d?:\d\d/],
  ['number', /^[-+(]?\p{Sc}?\s?[.,]?\d[\d.,'\s]*(e[-+]?\d+)?\s?[%)\p{Sc}]?$/iu],
  ['address', /^([^\s@]+@[^\s@]+|https?:\/\/\S+|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12})$/i],
  ['truth', /^(true|false)$/i],
]
const KIND_CHARS_MAX = 200

export function isBlank(row: Row): boolean {
  return row.every((field) => field.trim() === '')
}

function filled(row: Row): number {
  return row.filter((field) => field.trim() !== '').length
}

function kindOf(field: string): Kind {
  const text = field.trim().slice(0, KIND_CHARS_MAX)
  return KINDS.find(([, pattern]) => pattern.test(text))?.[0] ?? 'text'
}

/** What most of the values are. */
function kindOfColumn(values: readonly string[]): Kind {
  const kinds = values.map(kindOf).filter((kind) => kind !== 'missing')
  const isUsual = (...some: Kind[]): boolean => kinds.filter((kind) => some.includes(kind)).length * 2 > kinds.length
  return KINDS.find(([kind]) => isUsual(kind))?.[0] ?? (isUsual('year', 'number') ? 'number' : 'text')
}

/** Names such as 0, 1, 2 or 2019, 2020, 2021. */
function isSeries(fields: Row): boolean {
  const isLong = fields.length > 2 || (fields.length === 2 && (fields[0] === '0' || kindOf(fields[0]!) === 'year'))
  return isLong && fields.every((field, at) => /^\s*\d+\s*$/.test(field) && Number(field) === Number(fields[0]) + at)
}

export type Likeness = { readonly is: 'header' | 'unclear' } | { readonly is: 'record'; readonly field: string }

/** A word above numbers or dates is a name. A number above numbers, or a value that comes again below, is not. */
export function likeness(row: Row, below: readonly Row[]): Likeness {
  const alike: string[] = []
  let hasName = false
  for (const [at, field] of row.entries()) {
    const values = below.map((other) => other[at] ?? '')
    const [own, usual] = [kindOf(field), kindOfColumn(values)]
    if (own === 'text' && usual !== 'text') hasName = true
    else if (own === 'text' ? row.length > 1 && values.includes(field) : own === usual) alike.push(field)
  }
  if (alike.length === 0) return { is: hasName ? 'header' : 'unclear' }
  const isRepeated = below.some(
    (other) => other.join() === row.join() && row.every((field) => kindOf(field) === 'text'),
  )
  return hasName || isSeries(alike) || isRepeated ? { is: 'unclear' } : { is: 'record', field: alike[0]! }
}

/** pandas and R leave the first columns, which hold their index, without a name. */
export function isIndexHeader(row: Row, next: Row | undefined): boolean {
  const named = row.findIndex((field) => field.trim() !== '')
  return named > 0 && named + filled(row) === row.length && next?.length === row.length && next[0]!.trim() !== ''
}

/** Only what is narrower than the header, or set apart from it, can be a title. Otherwise the result is -1. */
export function namedHeader(rows: readonly Row[], wanted: readonly string[]): number {
  const naming = rows.flatMap((row, at) => (hasColumns(row, wanted) ? [at] : []))
  const at = naming.find((at) => filled(rows[at]!) > 1) ?? naming[0] ?? -1
  const isTitle = (row: Row, above: number): boolean =>
    filled(row) < filled(rows[at]!) || rows.slice(above, at).some(isBlank)
  return at >= 0 && rows.slice(0, at).every(isTitle) ? at : -1
}

/** The first row that is as wide as a table's, or -1. */
export function firstWideRow(rows: readonly Row[]): number {
  return rows.findIndex((row, at) => {
    const next = rows.slice(at + 1).find((other) => !isBlank(other))
    const setApart = next !== undefined && next !== rows[at + 1] && filled(row) < filled(next)
    return isIndexHeader(row, next) || (filled(row) > 1 && !setApart)
  })
}

/** Whether the rows above `at` are surely a title. They could also be a header of one name, and its first records. */
export function isTitled(rows: readonly Row[], at: number): boolean {
  const header = rows[at]!
  const above = rows.slice(0, at).filter((row) => !isBlank(row))
  const below = rows.slice(at + 1).filter((row) => !isBlank(row))
  const verdict = likeness(header, below).is
  if (verdict === 'record') return false
  const isProse = (row: Row): boolean => /^#|:|\s\d|\S\s+\S+\s+\S/.test(row.join(' ').trim())
  const isPadded = (row: Row): boolean => row.length > 2 && row.length === header.length && filled(row) === 1
  const readsAsTitle = isProse(above[0]!) || isPadded(above[0]!)
  if (verdict === 'header') return above.length === 1 || readsAsTitle || isBlank(rows[at - 1]!)
  // Values that only hold the delimiter, such as "Lee, Ann", have a space after it.
  if (header.slice(1).every((field) => field[0] === ' ')) return readsAsTitle && isBlank(rows[at - 1]!)
  const setApart = isBlank(rows[at - 1]!) && !isBlank(rows[at + 1] ?? [])
  return setApart ? above.length === 1 || readsAsTitle : above.every((row) => isProse(row) || isPadded(row))
}
