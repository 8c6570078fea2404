// Reads that take one exchange with a tablet's server. They never try again: what is out of the ordinary is left to a scan.
import { hasCode, isTransient } from '../base/errors.js'
import { bisect } from '../data/batch-search.js'
import { EMPTY } from '../data/bytes.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import { Range } from '../data/range.js'
import { RowCounter } from '../data/row-counts.js'
import { intervalOfRange } from '../data/row-interval.js'
import { PAGE_LIMIT_MAX, pageParts, readPage, type SmallRead } from '../protocol/data-calls.js'
import { publicSubject } from '../protocol/subjects.js'
import type { TabletLocation } from '../routing/location-cache.js'
import type { Router } from '../routing/router.js'
import { ReverseProgress } from '../routing/scan-progress.js'
import type { Connection } from './connection.js'
import type { ReadPlan } from './scan-options.js'

/** A page that spans more tablets than this is a search, which the scanner paces better. */
const TABLETS_MAX = 4

interface Route {
  readonly subject: string
  /** Two objects, since the header that is kept for a request names its call. */
  readonly forRow: SmallRead
  readonly forPage: SmallRead
}

/** A request that is the same object as before need not be encoded again. */
const routes: WeakMap<TabletLocation, Route> = new WeakMap()

export function routeTo(location: TabletLocation, tableName: string): Route {
  let route = routes.get(location)
  if (route?.forRow.tableName !== tableName) {
    const forRow = { extent: location.extent, tableName, columns: [] }
    route = { subject: publicSubject(location.server!), forRow, forPage: { ...forRow } }
    routes.set(location, route)
  }
  return route
}

/** Throws the error, unless a scan may get past it. */
export function leaveToScan(
  router: Router,
  location: TabletLocation | undefined,
  error: unknown,
  signal: AbortSignal | undefined,
): void {
  // Also after a lasting failure: a server that gave the tablet up keeps naming the cause once it is repaired elsewhere.
  if (location && !signal?.aborted) router.forget(location)
  if (!isTransient(error) && !hasCode(error, 'TABLE_NOT_FOUND', 'TABLE_OFFLINE', 'CLOSED')) throw error
}

/** Whether the scan wants just the first few cells or rows of one range of whole rows, as the table shows them. */
export function isSmall(plan: ReadPlan): boolean {
  const least = Math.min(plan.limit, plan.rowLimit ?? Number.POSITIVE_INFINITY)
  if (least < 1 || least > PAGE_LIMIT_MAX || plan.ranges.length !== 1 || plan.iterators.length > 0) return false
  if (plan.offline || plan.tolerant || plan.named || plan.form === 'count') return false
  return intervalOfRange(plan.ranges[0]!) !== undefined
}

/** For a plan that `isSmall`. If there is a `rest`, the batches hold whole rows, and a scan of it gives what follows. */
export async function readFirstRows(
  connection: Connection,
  table: string,
  plan: ReadPlan,
  signal: AbortSignal | undefined,
): Promise<{ readonly batches: CellBatch[]; readonly rest?: ReadPlan }> {
  connection.requireOpen()
  const { router } = connection
  const { columns, authorizations } = plan
  const tableId = connection.tableIds.guess(table)
  const reverse = plan.form === 'reverse'
  const left = {
    range: plan.ranges[0]!,
    cellLimit: plan.limit,
    rowLimit: plan.rowLimit ?? Number.POSITIVE_INFINITY,
    reverse,
  }
  const batches: CellBatch[] = []
  let location: TabletLocation | undefined
  try {
    for (let tablets = 0; tableId !== undefined && tablets < TABLETS_MAX; tablets++) {
      const first = left.range.start?.row ?? EMPTY
      location = reverse
        ? await new ReverseProgress([left.range]).locate((row) => router.locate(tableId, row, signal))
        : (router.located(tableId, first) ?? (await router.locate(tableId, first, signal)))
      if (!location?.server) break
      const { subject, forPage: usual } = routeTo(location, table)
      const request = authorizations || columns.length > 0 ? { ...usual, authorizations, columns } : usual
      const { value, parts } = await router.rpc.read(subject, readPage, request, { parts: pageParts(left), signal })
      const cells = [...parts]
      const cutRow = value.complete ? undefined : dropLastRow(cells)
      const counter = plan.rowLimit === undefined ? undefined : new RowCounter()
      for (const batch of cells) {
        batches.push(batch)
        counter?.take(batch)
        left.cellLimit -= batch.count
      }
      left.rowLimit -= counter?.rows ?? 0
      if (left.cellLimit <= 0 || left.rowLimit <= 0) return { batches }
      if (!value.complete) {
        if (cutRow)
          left.range = left.range.intersect(reverse ? Range.rows(undefined, cutRow) : Range.rows(cutRow, undefined))!
        break
      }
      const range = beyond(location, left.range, reverse)
      if (!range) return { batches }
      left.range = range
    }
  } catch (error) {
    // A server of an earlier release does not know the call. Any other bad argument fails the scan in the same way.
    if (!hasCode(error, 'INVALID_ARGUMENT')) leaveToScan(router, location, error, signal)
  }
  const rowLimit = plan.rowLimit === undefined ? undefined : left.rowLimit
  return { batches, rest: { ...plan, ranges: [left.range], limit: left.cellLimit, rowLimit } }
}

/** What the scan has left of the range once it is through the tablet. */
function beyond({ extent: { after, through } }: TabletLocation, range: Range, reverse: boolean): Range | undefined {
  if (reverse) return after && range.intersect(Range.rows(undefined, after))
  return through && range.intersect(Range.rows(through, undefined, { startInclusive: false }))
}

/** Takes the cells of the last row out of the batches, and gives that row. */
function dropLastRow(batches: CellBatch[]): Buffer | undefined {
  const row = batches.at(-1)?.field(batches.at(-1)!.count - 1, Slot.Row)
  while (row && batches.length > 0) {
    const batch = batches.pop()!
    const kept = bisect(0, batch.count, (cell) => batch.field(cell, Slot.Row).equals(row))
    if (kept === 0) continue
    batches.push(batch.slice(0, kept))
    break
  }
  return row
}
