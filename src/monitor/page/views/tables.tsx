import type { VNode } from 'preact'
import type { History, HistoryEntry, Table, TableDetail, Tablet, TabletDetail } from '../../api.js'
import { type Column, DataTable, figure } from '../data-table.js'
import { bytes, compact, count, duration, timeOfDay } from '../format.js'
import { Badge, Figures, Live, linkTo, Notice } from '../parts.js'

const STORED: ReadonlyArray<Column<Table | Tablet>> = [
  figure('Cells', ({ cells }) => cells),
  figure('In memory', ({ memoryCells }) => memoryCells),
  figure('Files', ({ files }) => files),
  figure('Size', ({ fileBytes }) => fileBytes, bytes),
]

const TABLE_COLUMNS: ReadonlyArray<Column<Table>> = [
  { title: 'Table', value: ({ name }) => name, show: ({ id, name }) => <a href={linkTo('tables', id)}>{name}</a> },
  { title: 'Id', value: ({ id }) => id, kind: 'code' },
  { title: 'State', value: ({ state }) => state, show: ({ state }) => <Badge>{state}</Badge> },
  figure('Tablets', ({ tablets }) => tablets),
  {
    ...figure('Hosted', ({ hosted }) => hosted),
    show: ({ state, hosted, tablets }) =>
      state === 'online' && hosted < tablets ? <Badge tone="error">{count(hosted)}</Badge> : count(hosted),
  },
  ...STORED,
  figure('Ingest/s', ({ ingest }) => ingest, compact),
]

function tabletColumns(table: string): ReadonlyArray<Column<Tablet>> {
  return [
    {
      title: 'Rows',
      kind: 'ordered',
      value: ({ range }) => range,
      show: ({ key, range }) => <a href={linkTo('tables', table, key)}>{range}</a>,
    },
    {
      title: 'State',
      value: ({ state, problem }) => `${state} ${problem ?? ''}`,
      show: ({ state, problem }) => (
        <>
          <Badge tone={problem ? 'error' : undefined}>{state}</Badge> {problem}
        </>
      ),
    },
    { title: 'Server', value: ({ server }) => server },
    ...STORED,
  ]
}

const FILE_COLUMNS: ReadonlyArray<Column<TabletDetail['files'][number]>> = [
  { title: 'File', value: ({ path }) => path, kind: 'ordered' },
  { title: 'Rows in use', value: ({ range }) => range, kind: 'code' },
  figure('Cells', ({ cells }) => cells),
  figure('Size', (file) => file.bytes, bytes),
]

function moment(title: string, of: (entry: HistoryEntry) => number | undefined): Column<HistoryEntry> {
  const show = (entry: HistoryEntry): string => {
    const at = of(entry)
    return at === undefined ? '' : new Date(at).toLocaleString()
  }
  return { title, value: of, show }
}

const HISTORY_COLUMNS: ReadonlyArray<Column<HistoryEntry>> = [
  { title: 'Table', value: ({ table }) => table },
  {
    title: 'Snapshot',
    value: ({ snapshot }) => snapshot ?? '',
    show: ({ snapshot }) => snapshot ?? <Badge>deleted</Badge>,
  },
  { title: 'Id', value: ({ id }) => id, kind: 'code' },
  moment('Since', ({ since }) => since),
  moment('Expires', ({ expiresAt }) => expiresAt),
  figure('Size', ({ fileBytes }) => fileBytes, bytes),
  figure('Held alone', ({ ownBytes }) => ownBytes, bytes),
]

function HistoryList({ heldBytes, entries }: History): VNode | null {
  if (entries.length === 0) return null
  return (
    <>
      <div class="heading">
        <h2>Snapshots and deleted tables</h2>
        <span class="quiet">They hold {bytes(heldBytes)} that no table uses</span>
      </div>
      <DataTable label="Snapshots and deleted tables" rows={entries} columns={HISTORY_COLUMNS} empty="" />
    </>
  )
}

function storedFigures({ state, cells, memoryCells, fileBytes }: Table | Tablet): Parameters<typeof Figures>[0]['of'] {
  return [
    ['State', state],
    ['Cells', count(cells)],
    ['In memory', count(memoryCells)],
    ['In files', bytes(fileBytes)],
  ]
}

function feedFigures({ changes }: Table): Parameters<typeof Figures>[0]['of'] {
  if (!changes) return []
  return [
    ['Changes kept', bytes(changes.bytes)],
    ['Slowest reader', changes.lagMs === undefined ? 'none' : `${duration(changes.lagMs)} behind`],
  ]
}

function TableView({ id }: { id: string }): VNode {
  return (
    <Live<TableDetail> path={`tables/${encodeURIComponent(id)}`}>
      {({ table, tablets, readAt }) => (
        <>
          <h1>
            <a href={linkTo('tables')}>Tables</a> / {table.name}
          </h1>
          <Figures
            of={[
              ...storedFigures(table),
              ['Tablets', count(table.tablets)],
              ['Files', count(table.files)],
              ...feedFigures(table),
            ]}
          />
          <div class="heading">
            <h2>Tablets</h2>
            <span class="quiet">Ranges and locations as of {timeOfDay(readAt)}</span>
          </div>
          <DataTable
            label="Tablets"
            rows={tablets}
            columns={tabletColumns(id)}
            empty="Its tablets have not been read yet."
          />
        </>
      )}
    </Live>
  )
}

function TabletView({ id, tabletKey }: { id: string; tabletKey: string }): VNode {
  return (
    <Live<TabletDetail> path={`tables/${encodeURIComponent(id)}/tablets/${encodeURIComponent(tabletKey)}`}>
      {({ table, tablet, files, logs }) => (
        <>
          <h1>
            <a href={linkTo('tables')}>Tables</a> / <a href={linkTo('tables', id)}>{table}</a> / {tablet.range}
          </h1>
          {tablet.problem && <Notice>{tablet.problem}</Notice>}
          <Figures of={[...storedFigures(tablet), ['Server', tablet.server ?? 'none']]} />
          <h2>Files, oldest first</h2>
          <DataTable label="Files" rows={files} columns={FILE_COLUMNS} empty="It has no files yet." />
          <h2>Logs</h2>
          <p class={logs.length > 0 ? 'code' : 'empty'}>{logs.join(', ') || 'It needs no log.'}</p>
        </>
      )}
    </Live>
  )
}

export function TablesView({ path: [id, tabletKey] }: { path: readonly string[] }): VNode {
  if (id && tabletKey) return <TabletView id={id} tabletKey={tabletKey} />
  if (id) return <TableView id={id} />
  return (
    <>
      <h1>Tables</h1>
      <Live<Table[]> path="tables">
        {(tables) => <DataTable label="Tables" rows={tables} columns={TABLE_COLUMNS} empty="No table is known." />}
      </Live>
      <p class="quiet">Cells include old versions and delete markers, until a compaction drops them.</p>
      <Live<History> path="history">{(history) => <HistoryList {...history} />}</Live>
    </>
  )
}
