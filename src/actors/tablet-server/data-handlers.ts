import { toFailure } from '../../base/codec.js'
import { invalidArgument, MoraineError } from '../../base/errors.js'
import { Range } from '../../data/range.js'
import { spanContains, spanRange } from '../../data/row-span.js'
import { type Extent, levelOf } from '../../metadata/extent.js'
import type { RoundId, RoundResult } from '../../metadata/saved-writers.js'
import {
  closeScan,
  continueScan,
  rangeOfRead,
  readRow,
  serverTime,
  startScan,
  WriteRefusal,
  write,
} from '../../protocol/data-calls.js'
import { type Handler, handle, handleWithParts, type Incoming } from '../../protocol/handler.js'
import { tableMeant } from '../../security/call-rules.js'
import { decodeWrite } from '../../tablet/incoming-write.js'
import type { Tablet } from '../../tablet/tablet.js'
import { openOffline } from './offline-tablet.js'
import { RowReads } from './row-reads.js'
import type { ServerParts } from './server-parts.js'
import { WriteReplies } from './write-replies.js'

const WRITER_LENGTH_MAX = 128
const COMPLETE = { complete: true } as const
const INCOMPLETE = { complete: false } as const

type WriteRequest = ReturnType<typeof write.request.decode>
type WriteReply = ReturnType<typeof write.response.decode>

/** Under the user's id, so that nobody can pass for another's writer and have its rounds dropped as resends. */
function ownedBy(caller: Incoming['caller'], round: RoundId): RoundId {
  return { ...round, writer: `${caller.id}_${round.writer}`.slice(0, WRITER_LENGTH_MAX) }
}

export function dataHandlers({ membership, host, tablets, sessions, memory, storage }: ServerParts): Handler[] {
  const serving = (extent: Extent, tag: 'readable' | 'writable', tableName: string | undefined): Tablet => {
    membership.requireAlive()
    if (tableMeant(membership.catalog.current, extent, tableName).state !== 'online') {
      throw new MoraineError('NOT_SERVING', `Table ${extent.tableId} is not online on this server`)
    }
    return tablets.serving(extent, tag)
  }

  const writable = (extent: Extent, tableName: string | undefined): Tablet | Promise<Tablet> => {
    try {
      return serving(extent, 'writable', tableName)
    } catch (error) {
      const stalled = tablets.stalled(extent)
      if (!stalled) throw error
      return stalled.retry().then(() => serving(extent, 'writable', tableName))
    }
  }

  const rowReads = new RowReads(host.ports, sessions)
  const replies = new WriteReplies(host.ports, (horizon) => host.epochs.reach(horizon + 1))
  const applyWrite = async (
    { round, deadline, tableName, tablets: parts, action, authorizations: asked, guard }: WriteRequest,
    { caller, parts: encoded, span, mayBeRefused = false }: Incoming,
  ): Promise<WriteReply> => {
    const authorizations = caller.using(asked)
    return Promise.all(
      parts.map(async ({ extent, conditions }, at) => {
        try {
          const tablet = await writable(extent, tableName)
          const incoming = decodeWrite(extent, encoded[2 * at], encoded[2 * at + 1], {
            round: ownedBy(caller, round),
            deadline,
            mayBeRefused,
            action,
            conditions,
            authorizations,
            heldAuthorizations: caller.authorizations,
            guard,
          })
          const measuring = storage.admit(extent.tableId, incoming.cells)
          if (measuring) await measuring
          const run = (): Promise<RoundResult> => tablet.writes.write(incoming, span)
          // Flushing is what frees memory, and every flush writes to the metadata.
          const exempt = levelOf(extent.tableId) !== 'user'
          return await (exempt ? run() : memory.admit(incoming.cells.bytes.length, run, extent.tableId))
        } catch (error) {
          return { error: toFailure(error), reason: error instanceof WriteRefusal ? error.reason : undefined }
        }
      }),
    )
  }

  return [
    handle(serverTime, () => host.epochs.describe(membership.catalog.current.configuration)),

    {
      ...handle(write, applyWrite),
      once: (request, { caller, retry }, answer) => {
        const { round, attempt } = request as WriteRequest
        return replies.once({ round: ownedBy(caller, round), attempt, retry }, answer)
      },
    },

    handleWithParts(startScan, async ({ extent, tableName, ranges, offline, ...shape }, { caller, span }) => {
      const authorizations = caller.using(shape.authorizations)
      const within = spanRange(extent)
      const clipped = Range.merge(ranges.flatMap((range) => range.intersect(within) ?? []))
      const turns = membership.admission.clockForScan(caller, extent.tableId)
      const request = { ...shape, user: caller.name, authorizations, ranges: clipped, span, turns }
      if (!offline) {
        const tablet = serving(extent, 'readable', tableName)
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
      const tablet = serving(extent, 'readable', tableName)
      const range = rangeOfRead(row, columns)
      tablet.writes.requireSettled([range])
      const cells = await rowReads.read(tablet, caller.name, { range, columns, authorizations, span })
      return cells ? { value: COMPLETE, parts: cells } : { value: INCOMPLETE, parts: [] }
    }),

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
