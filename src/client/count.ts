import { type Count, RowCounter, withTallies } from '../data/row-counts.js'
import type { Connection } from './connection.js'
import { readPages } from './read-pages.js'
import { type BatchScanOptions, toReadPlan } from './scan-options.js'

const CONCURRENCY = 8
/** An exchange covers this many tallies of a few thousand cells each, or less if its time is up first. */
const PAGE_TALLIES = 64

/** The servers send tallies in place of cells. As in a scan, each row is counted once, and from one snapshot. */
export async function count(connection: Connection, table: string, options: BatchScanOptions): Promise<Count> {
  const plan = toReadPlan({ ...options, concurrency: options.concurrency ?? CONCURRENCY }, connection.timeoutMs)
  // A tally cannot be cut at a limit, but the limit bounds what has to be fetched.
  if (Math.min(plan.limit, plan.rowLimit ?? Number.POSITIVE_INFINITY) < Number.POSITIVE_INFINITY) {
    const counter = new RowCounter()
    let cells = 0
    for await (const batch of readPages(connection, table, { ...plan, concurrency: 1 }, options.signal))
      cells += counter.take(batch)
    return { rows: counter.rows, cells }
  }
  const counting = {
    ...plan,
    form: 'count',
    pageCells: PAGE_TALLIES,
    rowBufferBytes: Number.POSITIVE_INFINITY,
  } as const
  let total: Count = { rows: 0, cells: 0 }
  for await (const tallies of readPages(connection, table, counting, options.signal))
    total = withTallies(total, tallies)
  return total
}
