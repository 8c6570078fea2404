import { toFailure } from '../../base/codec.js'
import { invalidArgument, MoraineError } from '../../base/errors.js'
import { escapeBytes } from '../../data/bytes.js'
import { Range } from '../../data/range.js'
import { spanContains, spanRange } from '../../data/row-span.js'
import { type Catalog, SYSTEM_USER } from '../../metadata/catalog.js'
import { type Extent, levelOf } from '../../metadata/extent.js'
import type { Rejection } from '../../metadata/writer-memory.js'
import {
  closeScan,
  continueScan,
  fromScanRange,
  rangeOfRead,
  readRow,
  startScan,
  write,
} from '../../protocol/data-calls.js'
import { type Handler, handle, handleWithParts, type Incoming } from '../../protocol/rpc.js'
import { decodeWrite } from '../tablet/incoming-write.js'
import type { Tablet } from '../tablet/tablet.js'
import { openOffline } from './offline-tablet.js'
import { RecentReplies } from './recent-replies.js'
import type { ServerParts } from './server-parts.js'

type WriteRequest = ReturnType<typeof write.request.decode>
type WriteReply = ReturnType<typeof write.response.decode>

export function dataHandlers({ membership, host, tablets, sessions, memory }: ServerParts): Handler[] {
  const serving = (extent: Extent, tag: 'readable' | 'writable', tableName: string | undefined): Tablet => {
    membership.requireAlive()
    const catalog = membership.catalog.current
    // A table that this server has yet to hear of, or has forgotten, is for the directory to explain.
    const table = catalog.tables.get(extent.tableId)
    if (table?.state !== 'online') {
      throw new MoraineError('NOT_SERVING', `Table ${extent.tableId} is not online on this server`)
    }
    if (tableName !== undefined && catalog.qualifiedName(table) !== tableName)
      throw new MoraineError('NOT_SERVING', `Table ${extent.tableId} is no longer named ${tableName}`)
    return tablets.serving(extent, tag)
  }

  const replies = new RecentReplies<WriteReply>()
  const applyWrite = async (
    { round, tableName, tablets: parts, authorizations: asked, guard }: WriteRequest,
    { user, parts: encoded }: Incoming,
  ): Promise<WriteReply> => {
    const authorizations = grantedAuthorizations(membership.catalog.current, user, asked)
    return Promise.all(
      parts.map(async ({ extent, conditions }, at) => {
        try {
          const tablet = serving(extent, 'writable', tableName)
          const incoming = decodeWrite(extent, encoded[2 * at], encoded[2 * at + 1], {
            round,
            conditions,
            authorizations,
            guard,
          })
          const run = (): Promise<Rejection[]> => tablet.writes.write(incoming)
          // Flushing is what frees memory, and every flush writes to the metadata.
          const exempt = levelOf(extent.tableId) !== 'user'
          return { rejections: await (exempt ? run() : memory.admit(incoming.cells.bytes.length, run)) }
        } catch (error) {
          return { error: toFailure(error) }
        }
      }),
    )
  }

  return [
    handle(write, (request, incoming) => {
      const { round, attempt } = request
      return replies.once(`${incoming.user} ${round.writer} ${round.sequence} ${attempt}`, () =>
        applyWrite(request, incoming),
      )
    }),

    handleWithParts(startScan, async ({ extent, tableName, ranges, offline, ...shape }, { user }) => {
      const authorizations = grantedAuthorizations(membership.catalog.current, user, shape.authorizations)
      const within = spanRange(extent)
      const clipped = Range.merge(ranges.flatMap((range) => fromScanRange(range).intersect(within) ?? []))
      const request = { ...shape, user, authorizations, ranges: clipped }
      if (!offline) return sessions.start(serving(extent, 'readable', tableName), request)
      membership.requireAlive()
      return sessions.startOffline(await openOffline(host, extent), request)
    }),

    handleWithParts(readRow, async ({ extent, tableName, row, columns, authorizations: asked }, { user }) => {
      const authorizations = grantedAuthorizations(membership.catalog.current, user, asked)
      if (!spanContains(extent, row)) throw invalidArgument('A read was sent to a tablet that does not hold its row')
      const request = { user, authorizations, columns, iterators: [], ranges: [rangeOfRead(row, columns)] }
      const parts = await sessions.readOnce(serving(extent, 'readable', tableName), request)
      return { value: { complete: parts !== undefined }, parts: parts ?? [] }
    }),

    handleWithParts(continueScan, ({ session, page }, { user }) => {
      membership.requireAlive()
      return sessions.continue(session, page, user)
    }),

    handle(closeScan, ({ session }, { user }) => {
      sessions.close(session, user)
      return {}
    }),
  ]
}

/** Asking for more than the user has is an error. The set is never narrowed silently. */
function grantedAuthorizations(
  catalog: Catalog,
  user: string,
  asked: readonly Buffer[] | undefined,
): readonly Buffer[] {
  const held = user === SYSTEM_USER ? [] : catalog.user(user).authorizations
  const missing = asked?.find((authorization) => !held.some((own) => own.equals(authorization)))
  if (!missing) return asked ?? held
  throw new MoraineError(
    'BAD_AUTHORIZATIONS',
    `Error BAD_AUTHORIZATIONS for user ${user} - The user does not have the authorization ${escapeBytes(missing)}`,
  )
}
