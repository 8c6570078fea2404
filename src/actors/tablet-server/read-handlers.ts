import { invalidArgument } from '../../base/errors.js'
import { Range } from '../../data/range.js'
import { spanContains, spanRange } from '../../data/row-span.js'
import {
  closeScan,
  continueScan,
  type PageBounds,
  pageOfParts,
  rangeOfRead,
  readPage,
  readRow,
  type SmallRead,
  startScan,
} from '../../protocol/data-calls.js'
import { type Handler, handle, handleWithParts, type Incoming } from '../../protocol/handler.js'
import { keepable, type Selection } from '../../tablet/direct-reader.js'
import type { RowRequest } from '../../tablet/row-reader.js'
import type { Tablet } from '../../tablet/tablet.js'
import { openOffline } from './offline-tablet.js'
import { type ServerParts, servingTablet } from './server-parts.js'
import { SmallReads } from './small-reads.js'

const COMPLETE = { complete: true } as const
const INCOMPLETE = { complete: false } as const

export function readHandlers(server: ServerParts): Handler[] {
  const { membership, host, sessions } = server
  const smallReads = new SmallReads(host.ports, sessions)
  return [
    handleWithParts(startScan, async ({ extent, tableName, ranges, offline, ...shape }, { caller, span }) => {
      const authorizations = caller.using(shape.authorizations)
      const within = spanRange(extent)
      const clipped = Range.merge(ranges.flatMap((range) => range.intersect(within) ?? []))
      const turns = membership.admission.clockForScan(caller, extent.tableId)
      const request = { ...shape, user: caller.name, authorizations, ranges: clipped, span, turns }
      if (!offline) {
        const tablet = servingTablet(server, extent, 'readable', tableName)
        tablet.writes.requireSettled(clipped)
        const isLookUp = shape.form !== 'reverse' && tablet.mayLookUp(request)
        const asLookUp = isLookUp && { ...request, ranges: [Range.all()], only: clipped }
        return sessions.start(tablet, asLookUp || request)
      }
      membership.requireAlive()
      return sessions.startOffline(await openOffline(host, extent), request)
    }),

    handleWithParts(
      readRow,
      async (request, incoming) => {
        const { tablet, read } = rowMeant(server, request, incoming)
        const reading = smallReads.row(tablet, incoming.caller.name, read)
        const cells = reading instanceof Promise ? await reading : reading
        return cells ? { value: COMPLETE, parts: cells } : { value: INCOMPLETE, parts: [] }
      },
      (request, incoming) => {
        const { tablet, read } = rowMeant(server, request, incoming)
        const row = smallReads.directReader(tablet).row(read)
        return row?.complete ? { value: COMPLETE, parts: row.parts.map(keepable) } : undefined
      },
    ),

    handleWithParts(
      readPage,
      async (request, incoming) => {
        const { tablet, bounds, selection } = pageMeant(server, request, incoming)
        if (!bounds) return { value: COMPLETE, parts: [] }
        const { caller, span } = incoming
        const turns = membership.admission.clockForScan(caller, request.extent.tableId)
        const reading = smallReads.page(tablet, bounds, { ...selection, user: caller.name, span, turns })
        const page = reading instanceof Promise ? await reading : reading
        return { value: page.complete ? COMPLETE : INCOMPLETE, parts: page.parts }
      },
      (request, incoming) => {
        const { tablet, bounds, selection } = pageMeant(server, request, incoming)
        const page = bounds && smallReads.directReader(tablet).page(bounds, selection)
        return page && { value: page.complete ? COMPLETE : INCOMPLETE, parts: page.parts.map(keepable) }
      },
    ),

    handleWithParts(continueScan, ({ session, page }, { caller, span }) => {
      membership.requireAlive()
      return sessions.continue(session, page, caller, span)
    }),

    handle(closeScan, ({ session }, { caller }) => {
      sessions.close(session, caller.name)
      return {}
    }),
  ]
}

function rowMeant(
  server: ServerParts,
  request: SmallRead,
  { caller, parts, span }: Incoming,
): { readonly tablet: Tablet; readonly read: RowRequest } {
  const authorizations = caller.using(request.authorizations)
  const { extent, tableName } = request
  const row = parts[0]
  if (!row || !spanContains(extent, row))
    throw invalidArgument('A read was sent to a tablet that does not hold its row')
  const columns = parts.length > 1 ? [{ family: parts[1]!, qualifier: parts[2] }] : request.columns
  const tablet = servingTablet(server, extent, 'readable', tableName)
  const range = rangeOfRead(row, columns)
  tablet.writes.requireSettled([range])
  return { tablet, read: { range, columns, authorizations, span } }
}

/** There are no `bounds` if the range lies outside the tablet. */
function pageMeant(
  server: ServerParts,
  { extent, tableName, columns, authorizations }: SmallRead,
  { caller, parts }: Incoming,
): { readonly tablet: Tablet; readonly bounds: PageBounds | undefined; readonly selection: Selection } {
  const selection = { columns, authorizations: caller.using(authorizations) }
  const asked = pageOfParts(parts)
  const tablet = servingTablet(server, extent, 'readable', tableName)
  const range = asked.range.intersect(tablet.range)
  if (range) tablet.writes.requireSettled([range])
  return { tablet, bounds: range && { ...asked, range }, selection }
}
