import type { Properties } from '../../base/codec.js'
import { invalidArgument } from '../../base/errors.js'
import { changesCells, SYSTEM_NAMESPACE_ID } from '../../metadata/catalog.js'
import * as contracts from '../../protocol/operations.js'
import { checkSettings } from '../check-settings.js'
import { namespaceLock, type Operation, onTable } from '../operation.js'
import { publishCatalog } from '../publish-catalog.js'

type Arguments = contracts.ArgumentsOf<typeof contracts.changeProperties>

function changed<Entry extends { readonly properties: Properties }>(entry: Entry, { set, remove }: Arguments): Entry {
  const kept = Object.entries(entry.properties).filter(([name]) => !remove.includes(name))
  return { ...entry, properties: { ...Object.fromEntries(kept), ...set } }
}

function protectSystemTables(namespaceId: string, { set, remove }: Arguments): void {
  const harmful = [...Object.keys(set), ...remove].find(changesCells)
  if (harmful && namespaceId === SYSTEM_NAMESPACE_ID)
    throw invalidArgument(`${harmful} cannot be changed on the system tables`)
}

/** Changes take turns, so that one that is repeated after a fail-over cannot overwrite a later one. */
const TURN = { name: 'properties', exclusive: true }

export const changeProperties: Operation<Arguments> = {
  contract: contracts.changeProperties,
  prepare(args, catalog) {
    const { target, set } = args
    if (target.table !== undefined) {
      const table = catalog.tableNamed(target.table)
      checkSettings(set, 'table')
      protectSystemTables(table.namespaceId, args)
      return onTable(table, false, TURN.name)
    }
    if (target.namespace !== undefined) {
      const { id } = catalog.namespaceNamed(target.namespace)
      checkSettings(set, 'namespace')
      protectSystemTables(id, args)
      return { locks: [namespaceLock(id, false), TURN], notes: { namespaceId: id } }
    }
    checkSettings(set, 'system')
    return { locks: [TURN] }
  },
  steps: [
    {
      name: 'change the properties',
      async run({ args, catalog: store, guard, transaction }) {
        const { tableId, namespaceId } = transaction.notes
        await store.edit(guard, (catalog) => {
          if (tableId) return { tables: [changed(catalog.table(tableId), args)] }
          if (namespaceId) return { namespaces: [changed(catalog.namespace(namespaceId), args)] }
          return { system: changed(catalog.system, args) }
        })
      },
    },
    { name: 'tell the servers', pointOfNoReturn: true, run: publishCatalog },
  ],
}
