import { invalidArgument } from '../../base/errors.js'
import { Range } from '../../data/range.js'
import { spanContains, spanRange } from '../../data/row-span.js'
import {
  closeScan,
  continueScan,
  pageOfParts,
  rangeOfRead,
  readPage,
  readRow,
  startScan,
} from '../../protocol/data-calls.js'
import { type Handler, handle, handleWithParts } from '../../protocol/handler.js'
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

    handleWithParts(readRow, async (request, { caller, parts, span }) => {
      const authorizations = caller.using(request.authorizations)
      const { extent, tableName } = request
      const row = parts[0]
      if (!row || !spanContains(extent, row))
        throw invalidArgument('A read was sent to a tablet that does not hold its row')
      const columns = parts.length > 1 ? [{ family: parts[1]!, qualifier: parts[2] }] : request.columns
      const tablet = servingTablet(server, extent, 'readable', tableName)
      const range = rangeOfRead(row, columns)
      tablet.writes.requireSettled([range])
      const reading = smallReads.row(tablet, caller.name, { range, columns, authorizations, span })
      const cells = reading instanceof Promise ? await reading : reading
      return cells ? { value: COMPLETE, parts: cells } : { value: INCOMPLETE, parts: [] }
    }),

    handleWithParts(
      readPage,
      async ({ extent, tableName, columns, authorizations: asked }, { caller, parts, span }) => {
        const authorizations = caller.using(asked)
        const bounds = pageOfParts(parts)
        const tablet = servingTablet(server, extent, 'readable', tableName)
        const range = bounds.range.intersect(tablet.range)
        if (!range) return { value: COMPLETE, parts: [] }
        tablet.writes.requireSettled([range])
        const turns = membership.admission.clockForScan(caller, extent.tableId)
        const request = { user: caller.name, columns, authorizations, span, turns }
        const reading = smallReads.page(tablet, { ...bounds, range }, request)
        const page = reading instanceof Promise ? await reading : reading
        return { value: page.complete ? COMPLETE : INCOMPLETE, parts: page.parts }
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
