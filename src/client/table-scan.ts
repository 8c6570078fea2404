import { describeTable } from '../protocol/directory-calls.js'
import { ScanCursor, type ScanPlan } from '../routing/scan-cursor.js'
import type { Connection } from './connection.js'
import { positiveOption } from './options.js'
import { readPages } from './read-pages.js'
import { Scan } from './scan.js'
import { type ScanOptions, toScanPlan } from './scan-options.js'
import type { PageSource } from './scanner-machine.js'

export function scanTable(connection: Connection, table: string, options: ScanOptions): Scan {
  const plan = toScanPlan(options)
  const timeoutMs = positiveOption('timeoutMs', options.timeoutMs, connection.timeoutMs)
  return new Scan(() =>
    readPages(connection, namedTableSource(connection, table, plan), { timeoutMs, signal: options.signal }),
  )
}

function namedTableSource({ router }: Connection, name: string, plan: Omit<ScanPlan, 'tableId'>): PageSource {
  let cursor: ScanCursor | undefined
  return {
    get done(): boolean {
      return cursor?.done ?? false
    },
    async next(signal) {
      cursor ??= new ScanCursor(router, {
        ...plan,
        tableId: (await router.askDirectory(describeTable, { name }, signal)).id,
      })
      return cursor.next(signal)
    },
    close: async () => cursor?.close(),
  }
}
