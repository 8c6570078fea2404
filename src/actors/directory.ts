import type { Properties } from '../base/codec.js'
import { PROPERTIES, withoutSensitive } from '../config/properties.js'
import { type Catalog, isVisible, type TableEntry } from '../metadata/catalog.js'
import type { CatalogStore } from '../metadata/catalog-store.js'
import { electedMember, listMembers, nameOf } from '../metadata/members.js'
import { readRoot } from '../metadata/root-record.js'
import type { Coordinator } from '../platform/ports.js'
import * as calls from '../protocol/directory-calls.js'
import { type Handler, handle } from '../protocol/rpc.js'

/** Answers from the coordinator, never from a copy that may be behind, so any server can be asked. */
export function directoryHandlers(coordinator: Coordinator, store: CatalogStore): Handler[] {
  return [
    handle(calls.locateRoot, async () => ({ member: (await readRoot(coordinator)).record.location?.server })),
    handle(calls.locateMaster, async () => ({ member: (await electedMember(coordinator, 'master'))?.id })),
    handle(calls.describeInstance, async () => {
      const { instanceName, instanceId } = (await store.read()).system
      return { name: instanceName, id: instanceId }
    }),
    handle(calls.listTabletServers, async () =>
      (await listMembers(coordinator, 'tserver')).map(({ id, draining }) => ({
        id,
        name: nameOf(id),
        stopping: draining !== undefined,
      })),
    ),
    handle(calls.listTables, async () => {
      const catalog = await store.read()
      return [...catalog.tables.values()].filter(isVisible).map((table) => tableInfo(catalog, table))
    }),
    handle(calls.describeTable, async (which) => {
      const catalog = await store.read()
      return tableInfo(catalog, 'id' in which ? catalog.table(which.id) : catalog.tableNamed(which.name))
    }),
    handle(calls.listNamespaces, async () =>
      [...(await store.read()).namespaces.values()].map(({ id, name }) => ({ id, name })),
    ),
    handle(calls.getProperties, async (target) => propertyLayers(await store.read(), target)),
    handle(calls.getAuthorizations, async ({ user }) => (await store.read()).user(user).authorizations),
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
  const relevant = (properties: Properties): Properties =>
    Object.fromEntries(
      Object.entries(withoutSensitive(properties)).filter(([name]) => !namespace || name.startsWith('table.')),
    )
  return {
    default: relevant(Object.fromEntries(Object.entries(PROPERTIES).map(([name, { fallback }]) => [name, fallback]))),
    site: relevant(catalog.site),
    system: relevant(catalog.system.properties),
    namespace: namespace?.properties ?? {},
    table: table?.properties ?? {},
  }
}
