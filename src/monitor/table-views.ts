import { createHash } from 'node:crypto'
import { sumOf } from '../base/collections.js'
import { MoraineError } from '../base/errors.js'
import { describeSpan } from '../data/row-span.js'
import { type Catalog, isVisible, SYSTEM_NAMESPACE_ID, type TableEntry } from '../metadata/catalog.js'
import { extentKey } from '../metadata/extent.js'
import { nameOf } from '../metadata/members.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import { askEach } from '../protocol/fan-out.js'
import { type ProcessStatus, type ServerLoad, tabletMemory } from '../protocol/status-calls.js'
import { statusSubject } from '../protocol/subjects.js'
import type { Table, TableDetail, Tablet, TabletDetail } from './api.js'
import type { Observer } from './observer.js'
import { rateOf } from './rates.js'

type TableLoad = ServerLoad['tables'][number]

function shareOf(status: ProcessStatus | undefined, tableId: string): TableLoad | undefined {
  return status?.load?.tables.find((table) => table.tableId === tableId)
}

function catalogOf({ catalog, outages }: Observer): Catalog {
  if (catalog) return catalog
  throw new MoraineError('UNAVAILABLE', `The catalog cannot be read: ${outages.get('coordinator')}`)
}

export function tableOf(observer: Observer, entry: TableEntry): Table {
  const { roster, survey } = observer
  const catalog = catalogOf(observer)
  const records = survey.tabletsOf(entry.id)
  const servers = roster.present('tserver').filter(({ silence }) => !silence)
  const shares = servers.flatMap(({ status }) => shareOf(status, entry.id) ?? [])
  const live = (figure: Exclude<keyof TableLoad, 'tableId' | 'memoryBytes' | 'changes'>): number =>
    sumOf(shares, (share) => share[figure])
  // The servers' figures are newer, and agree with their memory. Only the metadata knows of tablets that none hosts.
  const isAllHosted = live('tablets') >= records.length
  const files = isAllHosted ? [] : records.flatMap((record) => record.files)
  const feeds = shares.flatMap(({ changes }) => changes ?? [])
  const lags = feeds.flatMap(({ lagMs }) => lagMs ?? [])
  const lagMs = lags.length > 0 ? Math.max(...lags) : undefined
  return {
    changes: feeds.length > 0 ? { bytes: sumOf(feeds, ({ bytes }) => bytes), lagMs } : undefined,
    id: entry.id,
    name: catalog.qualifiedName(entry),
    state: entry.state,
    system: entry.namespaceId === SYSTEM_NAMESPACE_ID,
    tablets: Math.max(records.length, live('tablets')),
    hosted: live('tablets'),
    cells: live('memoryCells') + (isAllHosted ? live('fileCells') : sumOf(files, ({ cells }) => cells)),
    memoryCells: live('memoryCells'),
    files: isAllHosted ? live('files') : files.length,
    fileBytes: isAllHosted ? live('fileBytes') : sumOf(files, ({ bytes }) => bytes),
    ingest: sumOf(servers, (server) => rateOf(server, (status) => shareOf(status, entry.id)?.cellsWritten)),
  }
}

/** The users' tables come first. */
export function tablesOf(observer: Observer): Table[] {
  const tables = [...(observer.catalog?.tables.values() ?? [])]
    .filter(isVisible)
    .map((entry) => tableOf(observer, entry))
  return tables.sort((a, b) => Number(a.system) - Number(b.system) || a.name.localeCompare(b.name, 'en'))
}

/** What keeps each of a table's tablets from working, by extent key. A server's word counts until another hosts it. */
export function troublesOf({ roster, survey }: Observer, tableId: string): Map<string, string> {
  const troubles = new Map<string, string>()
  for (const { id, status } of roster.present('tserver')) {
    const reported = (status?.load?.troubled ?? []).filter(({ extent }) => extent.tableId === tableId)
    if (reported.length === 0) continue
    const records = survey.tabletsOf(tableId).filter(({ location }) => !location?.hosted || location.server === id)
    const keys = new Set(records.map(({ extent }) => extentKey(extent)))
    for (const { extent, problem } of reported)
      if (keys.has(extentKey(extent))) troubles.set(extentKey(extent), problem)
  }
  return troubles
}

function keyOf({ extent: { through } }: TabletRecord): string {
  return through ? createHash('sha256').update(through).digest('hex').slice(0, 16) : 'last'
}

async function describer(observer: Observer, tableId: string): Promise<(record: TabletRecord) => Tablet> {
  const { answers, roster, rpc, survey } = observer
  const memory = await answers.get(`memory ${tableId}`, async () => {
    const holders = roster
      .present('tserver')
      .filter(({ status, silence }) => !silence && shareOf(status, tableId)?.memoryCells)
    const replies = await askEach(holders, ({ id }) =>
      rpc.call(statusSubject(id), tabletMemory, { tableId }).catch(() => []),
    )
    return new Map(replies.flat().map(({ assignment, cells }) => [assignment, cells]))
  })
  const troubles = troublesOf(observer, tableId)
  return (record) => {
    const { extent, location, files } = record
    const memoryCells = (location && memory.get(location.assignment)) ?? 0
    return {
      key: keyOf(record),
      range: describeSpan(extent),
      state: survey.stateOf(record, catalogOf(observer)),
      server: location && nameOf(location.server),
      cells: memoryCells + sumOf(files, ({ cells }) => cells),
      memoryCells,
      files: files.length,
      fileBytes: sumOf(files, ({ bytes }) => bytes),
      problem: troubles.get(extentKey(extent)),
    }
  }
}

export async function tableDetail(observer: Observer, tableId: string): Promise<TableDetail> {
  const table = tableOf(observer, catalogOf(observer).table(tableId))
  const describe = await describer(observer, tableId)
  return { table, readAt: observer.survey.readAt, tablets: observer.survey.tabletsOf(tableId).map(describe) }
}

export async function tabletDetail(observer: Observer, tableId: string, key: string): Promise<TabletDetail> {
  const catalog = catalogOf(observer)
  const table = catalog.qualifiedName(catalog.table(tableId))
  const record = observer.survey.tabletsOf(tableId).find((each) => keyOf(each) === key)
  if (!record) throw new MoraineError('NOT_FOUND', `Table ${table} has no such tablet. It may have been merged.`)
  return {
    table,
    tablet: (await describer(observer, tableId))(record),
    logs: record.logs.map(({ log }) => log),
    files: record.files.map(({ path, span, cells, bytes }) => ({ path, range: describeSpan(span), cells, bytes })),
  }
}
