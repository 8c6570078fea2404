import { invalidArgument } from '../base/errors.js'
import { type BytesLike, compareSpans, toBytes, viewOf } from '../data/bytes.js'
import { type CellBatch, type Field, Slot } from '../data/cell-batch.js'
import type { ColumnSelector } from './iterator.js'

/** Distinct byte strings, looked up by a field of a cell without any allocation. */
export class FieldSet {
  readonly members: readonly Buffer[]
  readonly #views: readonly DataView[]

  constructor(members: readonly Buffer[]) {
    this.members = members.toSorted(Buffer.compare).filter((each, at, all) => at === 0 || !each.equals(all[at - 1]!))
    this.#views = this.members.map(viewOf)
  }

  /** The field's position among `members`, or -1. */
  find(batch: CellBatch, cell: number, field: Field): number {
    const start = batch.index[cell * Slot.Count + field]!
    const end = batch.index[cell * Slot.Count + field + 1]!
    let low = 0
    let high = this.members.length
    while (low < high) {
      const middle = (low + high) >>> 1
      const order = compareSpans(this.#views[middle]!, 0, this.members[middle]!.length, batch.view, start, end)
      if (order === 0) return middle
      if (order < 0) low = middle + 1
      else high = middle
    }
    return -1
  }
}

/** Whole families and single qualifiers. A whole family overrides single qualifiers of it. */
export class ColumnSet {
  readonly #families: FieldSet
  /** For each family; undefined when it is whole. */
  readonly #qualifiers: ReadonlyArray<FieldSet | undefined>

  constructor(columns: readonly ColumnSelector[]) {
    this.#families = new FieldSet(columns.map((column) => column.family))
    const byFamily = new Map<string, Array<Buffer | undefined>>()
    for (const family of this.#families.members) byFamily.set(family.toString('latin1'), [])
    for (const { family, qualifier } of columns) byFamily.get(family.toString('latin1'))!.push(qualifier)
    this.#qualifiers = [...byFamily.values()].map((qualifiers) =>
      qualifiers.every((qualifier) => qualifier !== undefined) ? new FieldSet(qualifiers) : undefined,
    )
  }

  /** Undefined when the set does not name the cell's family at all. */
  has(batch: CellBatch, cell: number): boolean | undefined {
    const family = this.#families.find(batch, cell, Slot.Family)
    if (family < 0) return undefined
    const qualifiers = this.#qualifiers[family]
    return !qualifiers || qualifiers.find(batch, cell, Slot.Qualifier) >= 0
  }
}

/** A value for each of some columns. An entry for one qualifier beats one for its whole family. */
export class ColumnMap<T> {
  readonly #families: FieldSet
  readonly #entries: ReadonlyArray<{ whole: T | undefined; qualifiers: FieldSet; values: readonly T[] }>

  constructor(entries: ReadonlyArray<ColumnSelector & { readonly value: T }>) {
    const byFamily = new Map<string, Map<string | undefined, T>>()
    for (const { family, qualifier, value } of entries) {
      const name = family.toString('latin1')
      byFamily.set(name, (byFamily.get(name) ?? new Map()).set(qualifier?.toString('latin1'), value))
    }
    this.#families = new FieldSet(entries.map((entry) => entry.family))
    this.#entries = this.#families.members.map((family) => {
      const own = byFamily.get(family.toString('latin1'))!
      const qualifiers = new FieldSet(
        [...own.keys()].flatMap((name) => (name === undefined ? [] : [Buffer.from(name, 'latin1')])),
      )
      return {
        whole: own.get(undefined),
        qualifiers,
        values: qualifiers.members.map((name) => own.get(name.toString('latin1'))!),
      }
    })
  }

  get(batch: CellBatch, cell: number): T | undefined {
    const family = this.#families.find(batch, cell, Slot.Family)
    if (family < 0) return undefined
    const { whole, qualifiers, values } = this.#entries[family]!
    const qualifier = qualifiers.find(batch, cell, Slot.Qualifier)
    return qualifier < 0 ? whole : values[qualifier]
  }
}

/** Reads `family[:qualifier]` joined by commas, with `%XX` for bytes other than letters, digits, `_` and `-`. */
export function parseColumns(list: string): ColumnSelector[] {
  // As in Accumulo, trailing commas are ignored and `family:` is the whole family.
  const columns = list.split(',')
  while (columns.length > 1 && columns.at(-1) === '') columns.pop()
  return columns.map((column) => {
    const [family = '', qualifier, ...rest] = column.split(':')
    if (rest.length > 0 || /[^\w:%-]|%(?![0-9a-f]{2})/i.test(column)) {
      throw invalidArgument(
        `${JSON.stringify(column)} is not family[:qualifier], with %XX for any byte but a letter, a digit, _ or -`,
      )
    }
    return { family: decodeField(family), qualifier: qualifier ? decodeField(qualifier) : undefined }
  })
}

function decodeField(encoded: string): Buffer {
  return Buffer.from(
    encoded.replace(/%(..)/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16))),
    'latin1',
  )
}

/** One field as `parseColumns` reads it. */
export function encodeField(field: BytesLike): string {
  return toBytes(field)
    .toString('latin1')
    .replace(/[^\w-]/g, (char) => `%${char.charCodeAt(0).toString(16).padStart(2, '0')}`)
}
