// How an operation records that its submitter confines a table's combiners: see security/combiner-readers.ts.
import type { Properties } from '../base/codec.js'
import type { TableEntry } from '../metadata/catalog.js'
import type { Caller } from '../security/caller.js'
import { createdEmptyBy, readerProperty } from '../security/combiner-readers.js'
import type { Transaction } from './transaction.js'

/** For `prepare`. A holder of System.ALTER_USER can take any authorization, and so confines nothing. */
export function readerNotes(caller: Caller): Properties {
  return caller.hasSystem('ALTER_USER') ? {} : { confines: 'true' }
}

export function confines({ notes }: Transaction): boolean {
  return notes.confines !== undefined
}

/** The property to add, if the submitter was noted. */
export function submitterAsReader(transaction: Transaction): Properties {
  return confines(transaction) ? readerProperty({ id: transaction.userId, name: transaction.user }) : {}
}

/** For the entry of a table that gets the cells of `source`. */
export function settingsOfCopy(
  transaction: Transaction,
  source: TableEntry,
  properties: Properties,
): Pick<TableEntry, 'properties' | 'copied'> {
  if (createdEmptyBy(source, transaction.userId)) return { properties }
  return { copied: true, properties: { ...properties, ...submitterAsReader(transaction) } }
}
