import type { VNode } from 'preact'
import type { Recovery, Server } from '../../api.js'
import { type Column, DataTable, figure } from '../data-table.js'
import { bytes, compact, count, dateAndTime, duration, percent } from '../format.js'
import { Badge, Live, Meter } from '../parts.js'

const NAME: Column<Server> = { title: 'Name', value: ({ name }) => name }
const ROLE: Column<Server> = { title: 'Role', value: ({ role }) => role }
const STATE: Column<Server> = {
  title: 'State',
  value: ({ state }) => state,
  show: ({ state }) => <Badge>{state}</Badge>,
}
const INCARNATION: Column<Server> = { title: 'Incarnation', value: ({ id }) => id, kind: 'code' }
const RUNNING: ReadonlyArray<Column<Server>> = [
  figure('Up for', ({ uptimeMs }) => uptimeMs, duration),
  { title: 'Version', value: ({ version }) => version },
]

const TABLET_SERVERS: ReadonlyArray<Column<Server>> = [
  NAME,
  STATE,
  figure('Tablets', ({ load }) => load?.tablets),
  figure('Cells', ({ load }) => load?.cells),
  {
    ...figure('Memory', ({ load }) => load?.memoryBytes),
    show: ({ load }) =>
      load ? <Meter share={load.memoryBytes / load.memoryBytesMax} label={bytes(load.memoryBytes)} /> : '–',
  },
  figure('Ingest/s', ({ load }) => load?.ingest, compact),
  figure('Scanned/s', ({ load }) => load?.scanned, compact),
  figure('Scans', ({ load }) => load?.scans),
  figure('Compacting', ({ load }) => load?.compactions),
  figure('Queued', ({ load }) => load?.queued),
  ...RUNNING,
]
const S3_USE: ReadonlyArray<Column<Server>> = [
  NAME,
  figure('Requests/s', ({ s3 }) => s3?.requestsPerSecond, compact),
  figure('Reads', ({ s3 }) => s3?.reads),
  figure('Writes', ({ s3 }) => s3?.writes),
  figure('Listings', ({ s3 }) => s3?.lists),
  figure('Deletes', ({ s3 }) => s3?.deletes),
  figure('Retries', ({ s3 }) => s3?.retries),
  figure('Received', ({ s3 }) => s3?.bytesRead, bytes),
  figure('Sent', ({ s3 }) => s3?.bytesWritten, bytes),
  figure('Disk cache hits', ({ s3 }) => s3?.cacheHitRate, percent),
]
const OTHERS: ReadonlyArray<Column<Server>> = [NAME, STATE, ROLE, INCARNATION, ...RUNNING]
const GONE: ReadonlyArray<Column<Server>> = [
  NAME,
  STATE,
  ROLE,
  INCARNATION,
  figure('Last seen', ({ lastSeenAt }) => lastSeenAt, dateAndTime),
]

export function ServersView(): VNode {
  return (
    <>
      <h1>Servers</h1>
      <Live<Server[]> path="servers">
        {(servers) => {
          const gone = servers.filter(({ state }) => state === 'dead' || state === 'stopped')
          const present = servers.filter((server) => !gone.includes(server))
          const tabletServers = present.filter(({ role }) => role === 'tserver')
          const others = present.filter(({ role }) => role !== 'tserver')
          const usingS3 = present.filter(({ s3 }) => s3)
          return (
            <>
              <h2>Tablet servers</h2>
              <DataTable
                label="Tablet servers"
                rows={tabletServers}
                columns={TABLET_SERVERS}
                empty="None is running."
              />
              <h2>Other processes</h2>
              <DataTable label="Other processes" rows={others} columns={OTHERS} empty="None is running." />
              {usingS3.length > 0 && (
                <>
                  <h2>Use of S3 since each start</h2>
                  <DataTable label="Use of S3" rows={usingS3} columns={S3_USE} empty="None." />
                </>
              )}
              <h2>Dead and stopped</h2>
              <DataTable
                label="Dead and stopped"
                rows={gone}
                columns={GONE}
                empty="None in the last day, as far as this monitor saw."
              />
            </>
          )
        }}
      </Live>
    </>
  )
}

function stageOf({ endedAt, waiting }: Recovery): string {
  if (endedAt !== undefined) return 'done'
  return waiting > 0 ? 'recovering' : 'flushing'
}

const RECOVERY_COLUMNS: ReadonlyArray<Column<Recovery>> = [
  { title: 'Server', value: ({ server }) => server },
  { title: 'State', value: stageOf, show: (recovery) => <Badge>{stageOf(recovery)}</Badge> },
  { title: 'Log', value: ({ log }) => log, kind: 'code' },
  {
    ...figure('Tablets served again', ({ tablets, waiting }) => tablets - waiting),
    show: ({ tablets, waiting }) => (
      <Meter share={1 - waiting / tablets} label={`${count(tablets - waiting)} of ${count(tablets)}`} />
    ),
  },
  figure('Still flushing', ({ flushing }) => flushing),
  figure('Noticed', ({ startedAt }) => startedAt, dateAndTime),
  figure('Seen done', ({ endedAt }) => endedAt, dateAndTime),
]

export function RecoveriesView(): VNode {
  return (
    <>
      <h1>Recoveries</h1>
      <p class="quiet">When a tablet server dies, others replay its log, serve its tablets, and then flush them.</p>
      <Live<Recovery[]> path="recoveries">
        {(rows) => (
          <DataTable label="Recoveries" rows={rows} columns={RECOVERY_COLUMNS} empty="No log is being recovered." />
        )}
      </Live>
    </>
  )
}
