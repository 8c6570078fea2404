import type { Properties } from '../base/codec.js'
import { PROPERTIES, withoutSensitive } from '../config/properties.js'
import { type Catalog, isVisible, type TableEntry } from '../metadata/catalog.js'
import type { CatalogStore } from '../metadata/catalog-store.js'
import { electedMember, listMembers, nameOf } from '../metadata/members.js'
import { isQuota } from '../metadata/quotas.js'
import { readRoot } from '../metadata/root-record.js'
import type { Coordinator } from '../platform/ports.js'
import type { Broadcasts } from '../protocol/broadcasts.js'
import * as calls from '../protocol/directory-calls.js'
import { type Handler, handle } from '../protocol/handler.js'
import { sendTabletHints } from '../protocol/tablet-hints.js'
import type { Gatekeeper } from '../security/gatekeeper.js'
import { historyHandlers } from './history-handlers.js'
import type { Membership } from './membership.js'
import { userHandlers } from './user-handlers.js'

/** Answers from the coordinator, never from a copy that may be behind, so any server can be asked. */
export function directoryHandlers(
  coordinator: Coordinator,
  { catalog: store, gatekeeper, broadcasts }: Pick<Membership, 'catalog' | 'gatekeeper' | 'broadcasts'>,
): Handler[] {
  return [
    handle(calls.locateRoot, async () => ({ member: (await readRoot(coordinator)).record.location?.server })),
    handle(calls.locateMaster, async () => ({ member: (await electedMember(coordinator, 'master'))?.id })),
    handle(calls.listTabletServers, async () =>
      (await listMembers(coordinator, 'tserver')).map(({ id, draining }) => ({
        id,
        name: nameOf(id),
        stopping: draining !== undefined,
      })),
    ),
    ...catalogHandlers(gatekeeper, broadcasts).map((handler) => withFreshCatalog(handler, store)),
  ]
}

/** A user comes with a catalog that was just read. A server needs none to be known, and comes with this process's copy. */
function withFreshCatalog({ call, run }: Handler, store: CatalogStore): Handler {
  return {
    call,
    run: (request, incoming) =>
      incoming.caller.isServer
        ? store.read().then((catalog) => run(request, { ...incoming, caller: incoming.caller.at(catalog) }))
        : run(request, incoming),
  }
}

function catalogHandlers(gatekeeper: Gatekeeper, broadcasts: Broadcasts): Handler[] {
  return [
    handle(calls.describeInstance, (_, { caller: { catalog } }) => {
      const { instanceName, instanceId } = catalog.system
      return { name: instanceName, id: instanceId }
    }),
    handle(calls.listTables, (_, { caller: { catalog } }) => {
      return [...catalog.tables.values()].filter(isVisible).map((table) => tableInfo(catalog, table))
    }),
    handle(calls.describeTable, (which, { caller: { catalog } }) => {
      const table = 'id' in which ? catalog.table(which.id) : catalog.tableNamed(which.name)
      if ('id' in which && which.wanted && table.state === 'online')
        sendTabletHints(broadcasts, [
          { level: 'user', assignment: 'none', wanted: { ...which.wanted, tableId: table.id } },
        ])
      return tableInfo(catalog, table)
    }),
    handle(calls.listNamespaces, (_, { caller }) =>
      [...caller.catalog.namespaces.values()].map(({ id, name }) => ({ id, name })),
    ),
    handle(calls.getProperties, (target, { caller }) => propertyLayers(caller.catalog, target)),
    ...userHandlers(gatekeeper),
    ...historyHandlers(),
  ]
}

function tableInfo(catalog: Catalog, table: TableEntry): calls.TableInfo {
  return {
    id: table.id,
    name: catalog.qualifiedName(table),
    online: table.state === 'online',
    timeType: table.timeType,
  }
}

function propertyLayers(catalog: Catalog, target: calls.PropertyTarget): calls.PropertyLayers {
  const table = target.table === undefined ? undefined : catalog.tableNamed(target.table)
  const namespace =
    target.namespace === undefined
      ? table && catalog.namespaces.get(table.namespaceId)
      : catalog.namespaceNamed(target.namespace)
  const user = target.user === undefined ? undefined : catalog.user(target.user)
  const applies = (name: string): boolean => {
    if (isQuota(name)) return !table && (user ?? namespace) !== undefined
    return !user && (!namespace || name.startsWith('table.'))
  }
  const relevant = (properties: Properties): Properties =>
    Object.fromEntries(Object.entries(withoutSensitive(properties)).filter(([name]) => applies(name)))
  return {
    default: relevant({
      ...Object.fromEntries(Object.entries(PROPERTIES).map(([name, { fallback }]) => [name, fallback])),
      ...catalog.defaults,
    }),
    site: relevant(catalog.site),
    system: relevant(catalog.system.properties),
    namespace: relevant(namespace?.properties ?? {}),
    table: table?.properties ?? {},
    ...(user && { user: user.properties ?? {} }),
  }
}
