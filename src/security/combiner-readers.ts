// Who has had a hand in what a table's combiners are given. In flushes and compactions they then fold only what each of
// those users may read. A user is recorded as a property, so the record is inherited and cloned as the combiners are.
import type { Properties } from '../base/codec.js'
import { READER_PREFIX } from '../config/properties.js'
import type { Catalog, TableEntry } from '../metadata/catalog.js'

export interface Reader {
  readonly id: number
  readonly name: string
}

export function readerProperty({ id, name }: Reader): Properties {
  return { [READER_PREFIX + id]: name }
}

export function isReaderProperty(property: string): boolean {
  return property.startsWith(READER_PREFIX)
}

/** Whoever writes to such a table has chosen to trust its creator's settings. */
export function createdEmptyBy({ creator, copied }: TableEntry, userId: number): boolean {
  return creator === userId && !copied
}

/** The ids of the users whose authorizations confine the table's combiners. */
export function readersOf(catalog: Catalog, tableId: string): number[] {
  const table = catalog.tables.get(tableId)
  if (!table) return []
  return Object.keys(catalog.tableConfiguration(tableId).properties)
    .filter(isReaderProperty)
    .map((property) => Number(property.slice(READER_PREFIX.length)))
    .filter((id) => !createdEmptyBy(table, id))
}
