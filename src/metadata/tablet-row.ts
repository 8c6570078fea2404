// A tablet record as a row of a metadata table. docs/formats.md lists the columns.

import * as Schema from 'effect/Schema'
import { jsonCodec, parseJson } from '../base/codec.js'
import { groupBy } from '../base/collections.js'
import { MoraineError, newerFormat } from '../base/errors.js'
import type { BatchBuilder } from '../data/batch-builder.js'
import { EMPTY, escapeBytes } from '../data/bytes.js'
import { type CellBatch, compareFields, Flag, Slot } from '../data/cell-batch.js'
import type { ColumnSelector } from '../iterators/iterator.js'
import { type Extent, encodePreviousRow, extentOfRow, metadataRow } from './extent.js'
import { TabletRecord } from './tablet-record.js'
import { SERVER_AUTHORIZATION } from './users.js'

/** Version 2 added the changes, and epochs and files in the memory of writers. */
const ROW_VERSION = 2
const FORMAT_COLUMN = 'srv:format'
/** Everyone reads the metadata, but this column holds writers' ids, their rows and what constraints said of them. */
const WRITERS_COLUMN = 'srv:writers'
/** It counts the table's mutations, hidden ones too. */
const CHANGES_COLUMN = 'srv:changes'
const SERVERS_ONLY = `"${SERVER_AUTHORIZATION}"`
const json = jsonCodec(TabletRecord, 'A metadata row', 'CORRUPT')
type Encoded = typeof TabletRecord.Encoded

/** Values by `family:qualifier`. No family holds a colon. */
type Columns = Map<string, Buffer>

export const REVISION_COLUMN = { family: Buffer.from('srv'), qualifier: Buffer.from('rev') } as const

/** Enough for `decodeLocation`. */
export const LOCATION_COLUMNS: readonly ColumnSelector[] = ['loc', 'future', '~tab'].map((family) => ({
  family: Buffer.from(family),
}))

export interface MetadataRow {
  readonly row: Buffer
  readonly columns: Columns
}

function columnsOf(record: TabletRecord): Columns {
  const { time, files, logs, writers, location, lastServer, operation, compacted, changes } = json.encode(
    record,
  ) as Encoded
  const columns: Columns = new Map()
  const put = (column: string, value: string): void => void columns.set(column, Buffer.from(value))
  for (const [path, references] of groupBy(files, (file) => file.path)) {
    put(`file:${path}`, JSON.stringify(references.map(({ path: _, ...reference }) => reference)))
  }
  logs.forEach(({ log, assignment, position }, order) => {
    put(`log:${log}/${assignment}`, `${order},${position}`)
  })
  if (location)
    put(`${location.hosted ? 'loc' : 'future'}:${location.server}`, `${location.assignment},${location.commits}`)
  if (lastServer) put('last:', lastServer)
  if (operation) put('srv:op', operation)
  if (compacted > 0) put('srv:compact', String(compacted))
  if (record.imported) put('srv:import', String(record.imported))
  if (writers.rounds.length > 0 || writers.files?.length || writers.horizon > 0 || writers.epochHorizon)
    put(WRITERS_COLUMN, JSON.stringify(writers))
  if (changes) put(CHANGES_COLUMN, JSON.stringify(changes))
  put(FORMAT_COLUMN, String(ROW_VERSION))
  put('srv:rev', record.revision)
  put('srv:time', `${time.type === 'millis' ? 'M' : 'L'}${time.last}`)
  columns.set('~tab:~pr', encodePreviousRow(record.extent))
  return columns
}

/** Adds the mutation that turns one record of a tablet into another. Undefined stands for "no row". */
export function addRowChange(
  builder: BatchBuilder,
  previous: TabletRecord | undefined,
  next: TabletRecord | undefined,
  timeFlag: Flag.NeedsTime | 0 = Flag.NeedsTime,
): void {
  const { tableId, through } = (previous ?? next)!.extent
  const row = metadataRow(tableId, through)
  const before: Columns = previous ? columnsOf(previous) : new Map()
  const after: Columns = next ? columnsOf(next) : new Map()
  // `previous` may have been read from a row of version 1, which must not pass for one once its writers or changes are new.
  if (next && (previous?.writers !== next.writers || previous?.changes !== next.changes)) before.delete(FORMAT_COLUMN)
  let flags: number = Flag.StartsMutation | timeFlag
  for (const column of new Set([...before.keys(), ...after.keys()])) {
    const value = after.get(column)
    if (value && before.get(column)?.equals(value)) continue
    const colon = column.indexOf(':')
    builder.add(
      row,
      column.slice(0, colon),
      column.slice(colon + 1),
      column === WRITERS_COLUMN || column === CHANGES_COLUMN ? SERVERS_ONLY : EMPTY,
      value ?? EMPTY,
      0,
      0,
      value ? flags : flags | Flag.Deleted,
    )
    flags = timeFlag
  }
}

/** The batches must hold whole rows, though a row may run on from one into the next. */
export function metadataRows(batches: readonly CellBatch[]): MetadataRow[] {
  const rows: MetadataRow[] = []
  for (const batch of batches) {
    for (let cell = 0; cell < batch.count; cell++) {
      if (cell === 0 || compareFields(batch, cell - 1, batch, cell, Slot.Row) !== 0) {
        const row = Buffer.from(batch.field(cell, Slot.Row))
        if (!rows.at(-1)?.row.equals(row)) rows.push({ row, columns: new Map() })
      }
      const column = `${batch.text(cell, Slot.Family)}:${batch.text(cell, Slot.Qualifier)}`
      rows.at(-1)!.columns.set(column, batch.field(cell, Slot.Value))
    }
  }
  return rows
}

function corrupt({ row }: MetadataRow, reason: string): MoraineError {
  return new MoraineError('CORRUPT', `The metadata row "${escapeBytes(row)}" ${reason}`)
}

function decodeExtent(source: MetadataRow): Extent {
  const extent = extentOfRow(source.row, source.columns.get('~tab:~pr'))
  if (!extent) throw corrupt(source, 'does not describe a tablet')
  return extent
}

function family({ columns }: MetadataRow, name: string): Array<[qualifier: string, value: string]> {
  const prefix = `${name}:`
  return [...columns].flatMap(([column, value]) =>
    column.startsWith(prefix) ? [[column.slice(prefix.length), value.toString()] as [string, string]] : [],
  )
}

export function decodeLocation(source: MetadataRow): { extent: Extent; server: string | undefined } {
  return { extent: decodeExtent(source), server: [...family(source, 'loc'), ...family(source, 'future')][0]?.[0] }
}

const isList = Schema.is(Schema.Array(Schema.Record(Schema.String, Schema.Unknown)))

export function decodeTablet(source: MetadataRow): TabletRecord {
  const text = (column: string): string | undefined => source.columns.get(column)?.toString()
  const version = Number(text(FORMAT_COLUMN))
  if (version > ROW_VERSION) throw newerFormat('A metadata row', version, ROW_VERSION)
  const extent = decodeExtent(source)
  const locations = ['loc', 'future'].flatMap((name) =>
    family(source, name).map(([server, value]) => {
      const [assignment, commits] = value.split(',')
      return { server, assignment, hosted: name === 'loc', commits: Number(commits) }
    }),
  )
  if (locations.length > 1) throw corrupt(source, 'has more than one location')
  const files = family(source, 'file').flatMap(([path, value]) => {
    const references = parseJson(`The entry for ${path} in a metadata row`, value)
    if (!isList(references)) throw corrupt(source, `has a bad entry for ${path}`)
    return references.map((reference) => ({ ...reference, path, order: Number(reference.order) }))
  })
  const logs = family(source, 'log').map(([qualifier, value]) => {
    const [log, assignment] = qualifier.split('/')
    const [order, position] = value.split(',').map(Number)
    return { log, assignment, position, order: order ?? 0 }
  })
  const time = text('srv:time') ?? ''
  const writers = text(WRITERS_COLUMN)
  const changes = text(CHANGES_COLUMN)
  const record = json.decode({
    extent: { tableId: extent.tableId },
    revision: text('srv:rev'),
    time: { type: { M: 'millis', L: 'logical' }[time.charAt(0)], last: Number(time.slice(1)) },
    files: files.sort((a, b) => a.order - b.order),
    logs: logs.sort((a, b) => a.order - b.order),
    writers: writers ? parseJson('The writer memory in a metadata row', writers) : { horizon: 0, rounds: [] },
    ...(changes && { changes: parseJson('The changes in a metadata row', changes) }),
    location: locations[0],
    lastServer: text('last:'),
    operation: text('srv:op'),
    compacted: Number(text('srv:compact') ?? 0),
    imported: source.columns.has('srv:import') ? Number(text('srv:import')) : undefined,
  })
  return { ...record, extent }
}
