import { groupBy, sumOf } from '../base/collections.js'
import { hasCode } from '../base/errors.js'
import { fileNameOf } from '../metadata/file-paths.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import { listHistory } from '../protocol/history-calls.js'
import { checkRead } from '../protocol/user-calls.js'
import type { Connection } from './connection.js'
import type { DiskUsageOptions } from './table-options.js'
import { readRecords, readTablets } from './tablet-list.js'

export interface DiskUsage {
  /** Sorted. These tables, and no other of those asked about, refer to the files. */
  readonly tables: readonly string[]
  /** With `history`, the snapshots that refer to them, if any do. */
  readonly snapshots?: readonly string[]
  /** With `history`, the deleted tables that refer to them, if any do. */
  readonly deleted?: readonly string[]
  readonly bytes: number
}

interface Holder {
  readonly kind: 'tables' | 'snapshots' | 'deleted'
  readonly name: string
  readonly tablets: readonly TabletRecord[]
}

export async function diskUsage(
  connection: Connection,
  tables: readonly string[],
  { history, signal }: DiskUsageOptions,
): Promise<DiskUsage[]> {
  const names = [...new Set(tables)].sort()
  const { router } = connection
  const { snapshots = [], deleted = [] } = history ? await connection.askDirectory(listHistory, {}, { signal }) : {}
  const hidden = [
    ...snapshots.map((each) => ({ ...each, kind: 'snapshots' as const })),
    ...deleted.map((each) => ({ ...each, name: each.table, kind: 'deleted' as const })),
  ].filter(({ table, readable }) => readable && names.includes(table))
  const holders: Holder[] = []
  for (const name of names) {
    try {
      await connection.askDirectory(checkRead, { table: name }, { signal })
      const tablets = await connection.persist((attempt) => readTablets(router, name, attempt), { signal })
      holders.push({ kind: 'tables', name, tablets })
    } catch (error) {
      if (!hasCode(error, 'TABLE_NOT_FOUND') || !hidden.some(({ table }) => table === name)) throw error
    }
  }
  for (const { kind, name, id } of hidden)
    holders.push({
      kind,
      name,
      tablets: await connection.persist((attempt) => readRecords(router, id, attempt), { signal }),
    })
  return usageOf(holders)
}

/** Each file counts once. A holder without files gets an entry of no bytes. */
function usageOf(holders: readonly Holder[]): DiskUsage[] {
  const files = new Map<string, { users: Set<number>; bytes: number }>()
  const empty: DiskUsage[] = []
  for (const [at, holder] of holders.entries()) {
    const references = holder.tablets.flatMap((tablet) => tablet.files)
    if (references.length === 0) empty.push(entryOf([holder], 0))
    for (const { path, sizeBytes } of references) {
      const file = files.get(fileNameOf(path)) ?? { users: new Set(), bytes: sizeBytes }
      files.set(fileNameOf(path), file)
      file.users.add(at)
    }
  }
  const shared = [...groupBy(files.values(), ({ users }) => [...users].join(' ')).values()].map((group) =>
    entryOf(
      [...group[0]!.users].map((at) => holders[at]!),
      sumOf(group, ({ bytes }) => bytes),
    ),
  )
  // What only history holds comes last.
  const keyOf = ({ tables, snapshots = [], deleted = [] }: DiskUsage): string =>
    [tables.join(' ') || '~', ...snapshots, ...deleted].join('\0')
  return [...shared, ...empty].sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1))
}

function entryOf(holders: readonly Holder[], bytes: number): DiskUsage {
  const byKind = [...groupBy(holders, ({ kind }) => kind)].map(([kind, own]) => [kind, own.map(({ name }) => name)])
  return { tables: [], ...Object.fromEntries(byKind), bytes }
}
