import type { Connection } from './connection.js'
import { readPages } from './read-pages.js'
import { Scan } from './scan.js'
import { type BatchScanOptions, type ReadPlan, toReadPlan } from './scan-options.js'

/** Bad options are refused at once. */
export function scanTable(
  connection: Connection,
  table: string,
  options: BatchScanOptions,
  { concurrency, named }: Pick<BatchScanOptions, 'concurrency'> & Pick<ReadPlan, 'named'> = {},
): Scan {
  const plan = toReadPlan(options, connection.timeoutMs, concurrency, named)
  return new Scan(() => readPages(connection, table, plan, options.signal))
}
