import { isVisible } from '../metadata/catalog.js'
import { NAMESPACE_PERMISSIONS, SYSTEM_PERMISSIONS, TABLE_PERMISSIONS } from '../metadata/users.js'
import { type Handler, handle, type Incoming } from '../protocol/handler.js'
import * as calls from '../protocol/user-calls.js'
import type { Caller } from '../security/caller.js'
import type { Gatekeeper } from '../security/gatekeeper.js'

/** Part of the directory, whose callers come with a catalog that was just read. */
export function userHandlers(gatekeeper: Gatekeeper): Handler[] {
  const lookUp = async (name: string, { caller: { catalog } }: Incoming): Promise<Caller> =>
    gatekeeper.callerOf(catalog, catalog.user(name))

  return [
    handle(calls.listUsers, (_, { caller }) => [...caller.catalog.users.keys()].sort()),
    handle(calls.hashPassword, (request, { caller }) => gatekeeper.hashPassword(caller, request)),
    handle(calls.testPassword, (request, { caller }) => gatekeeper.testPassword(caller, request)),
    handle(calls.getAuthorizations, async ({ user }, incoming) => (await lookUp(user, incoming)).authorizations),
    handle(calls.getPermissions, async ({ user }, incoming) => permissionsOf(await lookUp(user, incoming))),
    handle(calls.hasPermission, async ({ user: name, permission: asked }, incoming) => {
      const user = await lookUp(name, incoming)
      if ('system' in asked) return user.hasSystem(asked.system)
      if ('table' in asked) return user.hasOnTable(user.catalog.tableNamed(asked.table), asked.permission)
      return user.hasOnNamespace(user.catalog.namespaceNamed(asked.namespace), asked.permission)
    }),
    handle(calls.checkRead, () => ({})),
  ]
}

function permissionsOf(user: Caller): calls.UserPermissions {
  const { catalog } = user
  const held = <Item extends { name: string; permissions: unknown[] }>(items: Item[]): Item[] =>
    items.filter(({ permissions }) => permissions.length > 0).sort((a, b) => (a.name < b.name ? -1 : 1))
  return {
    system: SYSTEM_PERMISSIONS.filter((each) => user.hasSystem(each)),
    namespaces: held(
      [...catalog.namespaces.values()].map((namespace) => ({
        name: namespace.name,
        permissions: NAMESPACE_PERMISSIONS.filter((each) => user.hasOnNamespace(namespace, each)),
      })),
    ),
    tables: held(
      [...catalog.tables.values()].filter(isVisible).map((table) => ({
        name: catalog.qualifiedName(table),
        permissions: TABLE_PERMISSIONS.filter((each) => user.hasOnTable(table, each)),
      })),
    ),
  }
}
