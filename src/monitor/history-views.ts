import { sumOf } from '../base/collections.js'
import { isVisible } from '../metadata/catalog.js'
import { fileNameOf } from '../metadata/file-paths.js'
import { deletedTablesIn, expiresAtOf, snapshotsIn, tableNameOf } from '../metadata/history.js'
import type { History } from './api.js'
import type { Observer } from './observer.js'

const total = (sizes: Iterable<number>): number => sumOf(sizes, (bytes) => bytes)

/** A file counts whole, and once, however many references there are to it. */
export function historyOf({ catalog, survey }: Observer): History {
  if (!catalog) return { heldBytes: 0, entries: [] }
  const filesOf = (tableId: string): Map<string, number> =>
    new Map(
      survey.tabletsOf(tableId).flatMap(({ files }) => files.map((file) => [fileNameOf(file.path), file.sizeBytes])),
    )
  const live = new Set([...catalog.tables.values()].filter(isVisible).flatMap(({ id }) => [...filesOf(id).keys()]))
  const hidden = [...snapshotsIn(catalog), ...deletedTablesIn(catalog)].map((entry) => ({
    entry,
    files: filesOf(entry.id),
  }))
  const held = new Map<string, { bytes: number; holders: number }>()
  for (const { files } of hidden) {
    for (const [name, bytes] of files)
      if (!live.has(name)) held.set(name, { bytes, holders: (held.get(name)?.holders ?? 0) + 1 })
  }
  return {
    heldBytes: sumOf(held.values(), ({ bytes }) => bytes),
    entries: hidden.map(({ entry, files }) => ({
      id: entry.id,
      table: tableNameOf(catalog, entry),
      snapshot: entry.snapshot?.name,
      since: entry.kept.at,
      expiresAt: expiresAtOf(catalog, entry),
      fileBytes: total(files.values()),
      ownBytes: sumOf(files, ([name, bytes]) => (held.get(name)?.holders === 1 ? bytes : 0)),
    })),
  }
}
