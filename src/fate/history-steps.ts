// What the operations on snapshots and deleted tables have in common.
import { isDeepStrictEqual } from 'node:util'
import type { Catalog, Kept, TableEntry } from '../metadata/catalog.js'
import { inheritedIn } from '../metadata/history.js'
import { bound } from '../platform/bound.js'
import type { StepContext } from './operation.js'

export const ENTRIES_PER_EDIT = bound('hidden tables changed in one edit', 16, 1)

/** What a hidden table must remember of its surroundings, which can change or go while it is kept. */
export function keptNow(
  { ports, calendar, transaction }: StepContext<unknown>,
  catalog: Catalog,
  table: TableEntry,
): Kept {
  return {
    at: Math.floor(ports.clock.now()),
    believedAt: Math.floor(calendar.believed()),
    sequence: transaction.sequence,
    namespace: catalog.namespace(table.namespaceId).name,
    inherited: inheritedIn(catalog, table.namespaceId),
  }
}

/**
 * For a namespace that is about to go: its hidden tables that have yet to note its last name, brought up to date. A
 * deleted table has followed the namespace's settings, so it notes those too. A snapshot keeps the ones of its day.
 */
export function withLastSurroundings(catalog: Catalog, namespaceId: string): TableEntry[] {
  const namespace = catalog.namespace(namespaceId).name
  const inherited = inheritedIn(catalog, namespaceId)
  return [...catalog.tables.values()].flatMap((table) => {
    if (table.namespaceId !== namespaceId || !table.kept) return []
    const kept = { ...table.kept, namespace, ...(!table.snapshot && { inherited }) }
    return isDeepStrictEqual(kept, table.kept) ? [] : { ...table, kept }
  })
}
