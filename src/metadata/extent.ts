import * as Schema from 'effect/Schema'
import { Bytes } from '../base/codec.js'
import { successor } from '../data/bytes.js'
import { Range } from '../data/range.js'
import { describeSpan, type RowSpan } from '../data/row-span.js'

export const ROOT_TABLE_ID = '+r'
export const METADATA_TABLE_ID = '!0'

/** Base 36 for user tables, so that an id never holds the `;` or `<` that ends it in a metadata row. */
export const TableId: Schema.Codec<string> = Schema.String.check(Schema.isPattern(/^(\+r|!0|[0-9a-z]{1,16})$/))

export const RowSpanShape = Schema.Struct({ after: Schema.optional(Bytes), through: Schema.optional(Bytes) })

/** The rows of one tablet. */
export const Extent = Schema.Struct({ tableId: TableId, ...RowSpanShape.fields })
export type Extent = typeof Extent.Type

/** Tablets of each level are described by the level before it, and the root tablet by the coordinator. */
export const LEVELS = ['root', 'metadata', 'user'] as const
export type Level = (typeof LEVELS)[number]

export function levelOf(tableId: string): Level {
  if (tableId === ROOT_TABLE_ID) return 'root'
  return tableId === METADATA_TABLE_ID ? 'metadata' : 'user'
}

/** The table whose rows describe this one's tablets. The root table has none. */
export function parentOf(tableId: string): string {
  return tableId === METADATA_TABLE_ID ? ROOT_TABLE_ID : METADATA_TABLE_ID
}

/** `ID;ENDROW`, or `ID<` for a table's last tablet, which sorts after all the others. */
export function metadataRow(tableId: string, through: Buffer | undefined): Buffer {
  return through ? Buffer.concat([Buffer.from(`${tableId};`), through]) : Buffer.from(`${tableId}<`)
}

/** The value of a metadata row's `~tab:~pr`: the end row of the tablet before. */
export function encodePreviousRow({ after }: RowSpan): Buffer {
  return after ? Buffer.concat([Buffer.of(1), after]) : Buffer.of(0)
}

/** From a metadata row and the value of its `~tab:~pr`. Undefined if they describe no tablet. */
export function extentOfRow(row: Buffer, previous: Buffer | undefined): Extent | undefined {
  const idEnd = row.findIndex((byte) => byte === 0x3b || byte === 0x3c)
  if (!previous || idEnd < 1) return undefined
  return {
    tableId: row.toString('latin1', 0, idEnd),
    after: previous[0] === 1 ? Buffer.from(previous.subarray(1)) : undefined,
    through: row[idEnd] === 0x3b ? row.subarray(idEnd + 1) : undefined,
  }
}

/** The metadata rows from that of the tablet holding `row` to the end of the table. */
export function metadataRangeFrom(tableId: string, row: Buffer): Range {
  return Range.rows(metadataRow(tableId, row), metadataRow(tableId, undefined))
}

/** The metadata rows of all tablets that end within the extent. */
export function metadataRangeOf(extent: Extent): Range {
  return Range.rows(metadataRow(extent.tableId, firstRowOf(extent)), metadataRow(extent.tableId, extent.through))
}

export function firstRowOf(span: RowSpan): Buffer {
  return span.after ? successor(span.after) : Buffer.alloc(0)
}

/** For use as a map key. */
export function extentKey({ tableId, after, through }: Extent): string {
  return `${tableId} ${after?.toString('base64') ?? '-'} ${through?.toString('base64') ?? '-'}`
}

export function describeExtent(extent: Extent): string {
  return `${extent.tableId} ${describeSpan(extent)}`
}
