import type { Connection } from './connection.js'
import { readPages } from './read-pages.js'
import { Scan } from './scan.js'
import { type BatchScanOptions, type ReadPlan, toReadPlan } from './scan-options.js'

/** Bad options are refused at once. `fixed` overrides them. */
export function scanTable(
  connection: Connection,
  table: string,
  options: BatchScanOptions,
  { named, ...fixed }: BatchScanOptions & Pick<ReadPlan, 'named'> = {},
): Scan {
  const plan = { ...toReadPlan({ ...options, ...fixed }, connection.timeoutMs), named }
  return new Scan(() => readPages(connection, table, plan, options.signal))
}
