import { toFailure } from '../../base/codec.js'
import { type Extent, levelOf } from '../../metadata/extent.js'
import type { RoundId, RoundResult } from '../../metadata/saved-writers.js'
import { roundOfPart, serverTime, WriteRefusal, write, writeTablet } from '../../protocol/data-calls.js'
import { type Handler, handle, type Incoming } from '../../protocol/handler.js'
import { decodeWrite } from '../../tablet/incoming-write.js'
import type { Tablet } from '../../tablet/tablet.js'
import { type ServerParts, servingTablet } from './server-parts.js'
import { WriteReplies } from './write-replies.js'

const WRITER_LENGTH_MAX = 128

type WriteRequest = ReturnType<typeof write.request.decode>
type WriteReply = ReturnType<typeof write.response.decode>

/** The usual reply. Being the same object each time, it is encoded only once. */
const ALL_WRITTEN: WriteReply = [{ rejections: [] }]

/** Under the user's id, so that nobody can pass for another's writer and have its rounds dropped as resends. */
function ownedBy(caller: Incoming['caller'], { writer, sequence, epoch, startedAt }: RoundId): RoundId {
  return { writer: `${caller.id}_${writer}`.slice(0, WRITER_LENGTH_MAX), sequence, epoch, startedAt }
}

export function writeHandlers(server: ServerParts): Handler[] {
  const { membership, host, tablets, memory, storage } = server
  const replies = new WriteReplies(host.ports, (horizon) => host.epochs.reach(horizon + 1))

  const writable = (extent: Extent, tableName: string | undefined): Tablet | Promise<Tablet> => {
    try {
      return servingTablet(server, extent, 'writable', tableName)
    } catch (error) {
      const stalled = tablets.stalled(extent)
      if (!stalled) throw error
      return stalled.retry().then(() => servingTablet(server, extent, 'writable', tableName))
    }
  }

  /** Gives the part of the request's tablet number `at` to that tablet. */
  const applyPart = async (
    { round, deadline, tableName, tablets: parts, action, guard }: Omit<WriteRequest, 'attempt'>,
    at: number,
    ordinals: Buffer | 'in order' | undefined,
    authorizations: readonly Buffer[],
    { caller, parts: encoded, span, mayBeRefused = false }: Incoming,
  ): Promise<WriteReply[number]> => {
    const { extent, conditions } = parts[at]!
    try {
      const tablet = await writable(extent, tableName)
      const incoming = decodeWrite(extent, encoded[2 * at], ordinals, {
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
  }

  return [
    handle(serverTime, () => host.epochs.describe(membership.catalog.current.configuration)),

    {
      ...handle(write, (request, incoming) => {
        const authorizations = incoming.caller.using(request.authorizations)
        return Promise.all(
          request.tablets.map((_, at) => applyPart(request, at, incoming.parts[2 * at + 1], authorizations, incoming)),
        )
      }),
      once: (request, { caller, retry }, answer) => {
        const { round, attempt } = request as WriteRequest
        return replies.once({ round: ownedBy(caller, round), attempt, retry }, answer)
      },
    },

    {
      ...handle(writeTablet, async ({ tableName, tablets: parts }, incoming) => {
        const request = { round: roundOfPart(incoming.parts[1]), tableName, tablets: parts }
        const reply = await applyPart(request, 0, 'in order', incoming.caller.authorizations, incoming)
        return 'rejections' in reply && reply.rejections.length === 0 ? ALL_WRITTEN : [reply]
      }),
      once: (_, { caller, parts, retry }, answer) =>
        replies.once({ round: ownedBy(caller, roundOfPart(parts[1])), attempt: 1, retry }, answer),
    },
  ]
}
