import type { Extent } from '../../metadata/extent.js'
import { listCompactions, listScans, ping, tableObstacle } from '../../protocol/activity-calls.js'
import { type Handler, handle } from '../../protocol/handler.js'
import type { ServerParts } from './server-parts.js'

export function activityHandlers({ membership, host, sessions, tablets }: ServerParts): Handler[] {
  const since = (moment: number): number => Math.round(host.ports.clock.monotonic() - moment)
  const tableOf = ({ tableId }: Extent): string => {
    const catalog = membership.catalog.current
    const table = catalog.tables.get(tableId)
    return table ? catalog.qualifiedName(table) : `(ID:${tableId})`
  }

  return [
    handle(listScans, () =>
      sessions.all().map(({ id, tablet: { extent }, request, startedAt, lastUsedAt, running }) => ({
        id,
        table: tableOf(extent),
        tablet: extent,
        user: request.user,
        ageMs: since(startedAt),
        idleMs: since(lastUsedAt),
        running,
        ranges: (request.only ?? request.ranges).length,
        columns: request.columns,
        authorizations: request.authorizations,
        iterators: request.iterators,
      })),
    ),
    handle(listCompactions, () =>
      [...host.rewrites].map(({ startedAt, ...work }) => ({
        ...work,
        table: tableOf(work.tablet),
        ageMs: since(startedAt),
      })),
    ),
    handle(tableObstacle, ({ table }) => {
      const { id } = membership.catalog.current.tableNamed(table)
      const stuck = tablets.troubled().find(({ extent, obstacle }) => extent.tableId === id && obstacle)
      return { obstacle: stuck?.obstacle?.message }
    }),
    handle(ping, () => {
      membership.requireAlive()
      return {}
    }),
  ]
}
