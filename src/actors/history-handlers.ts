import { invalidArgument } from '../base/errors.js'
import {
  type DeletedEntry,
  deletedTablesIn,
  expiresAtOf,
  snapshotNamed,
  snapshotsIn,
  tableNameOf,
} from '../metadata/history.js'
import { type Handler, handle } from '../protocol/handler.js'
import { type History, listHistory, locateSnapshot } from '../protocol/history-calls.js'
import { type Caller, mayRemove } from '../security/caller.js'

/** Part of the directory, whose callers come with a catalog that was just read. */
export function historyHandlers(): Handler[] {
  return [
    handle(listHistory, (_, { caller }) => {
      const concerns = (entry: DeletedEntry): boolean =>
        caller.mayRead(entry) || mayRemove(caller, entry) || caller.hasSystem('SYSTEM')
      return {
        snapshots: snapshotsIn(caller.catalog)
          .filter(concerns)
          .map((entry) => {
            const { name, scheduled = false } = entry.snapshot
            return { ...describe(caller, entry), name, scheduled }
          }),
        deleted: deletedTablesIn(caller.catalog)
          .filter(concerns)
          .map((entry) => describe(caller, entry)),
      }
    }),
    handle(locateSnapshot, ({ table, name }, { caller: { catalog } }) => {
      const entry = snapshotNamed(catalog, name)
      const present = tableNameOf(catalog, entry)
      // A job that began before a renaming goes on under the name that it knows.
      if (table === present || table === entry.snapshot.tableName) return { id: entry.id }
      throw invalidArgument(`${name} is a snapshot of the table ${present}, and not of ${table}`)
    }),
  ]
}

function describe(caller: Caller, entry: DeletedEntry): History['deleted'][number] {
  const { catalog } = caller
  return {
    id: entry.id,
    table: tableNameOf(catalog, entry),
    at: entry.kept.at,
    expiresAt: expiresAtOf(catalog, entry),
    readable: caller.mayRead(entry),
  }
}
