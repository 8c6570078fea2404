// What a server does unasked. Each chore has a loop of its own, and one that fails is simply due again in its next round.

import { ignore } from '../../base/async.js'
import { isTransient, MoraineError, messageOf } from '../../base/errors.js'
import { describeExtent, type Extent } from '../../metadata/extent.js'
import { bound } from '../../platform/bound.js'
import { within } from '../../platform/time.js'
import { requestSplits } from '../../protocol/control-calls.js'
import { AUTOMATIC_SPLITS_MAX, SPLIT_BYTES_PER_OPERATION } from '../../protocol/operations.js'
import { SERVER_WAIT_MS } from '../../protocol/rpc.js'
import { internalSubject } from '../../protocol/subjects.js'
import type { LogMark } from '../../storage/log/log-writer.js'
import type { Tablet } from '../../tablet/tablet.js'
import { pathsInUse, type ServerParts } from './server-parts.js'

const SPLITS_PER_ROUND_MAX = bound('splits asked at once', AUTOMATIC_SPLITS_MAX, 1)
/** A stalled tablet may keep this many times the usual length of log. */
const STALLED_LOG_FACTOR = bound('lengths of log kept by a stalled tablet', 4, 1)

const CHORES = { tend, shortenLog, measureJournal, askForSplits, keepCalendar } as const
export type Chore = keyof typeof CHORES

/** Gives the reason why the server must start afresh, if there is one. */
export async function doChore(
  chore: Chore,
  parts: ServerParts,
  signal: AbortSignal,
): Promise<MoraineError | undefined> {
  try {
    return await CHORES[chore](parts, signal)
  } catch (error) {
    if (!signal.aborted) report(parts, error)
    return undefined
  }
}

function report({ host }: ServerParts, error: unknown, tablet?: Tablet): void {
  if (isTransient(error)) return
  const fields = { ...(tablet && { tablet: describeExtent(tablet.extent) }), error: messageOf(error) }
  host.ports.telemetry.log('warn', 'Housekeeping failed', fields)
}

function tend(parts: ServerParts): undefined {
  const { tablets, sessions, memory, host } = parts
  sessions.dropIdle()
  memory.review()
  host.ports.volume.cache?.tend(() => pathsInUse(parts))
  if (memory.stalledMs > host.catalog.current.configuration.get('tserver.hold.time.max')) {
    host.fail(new MoraineError('TIMEOUT', "The server's memory has been full for longer than tserver.hold.time.max"))
    return
  }
  for (const tablet of tablets.open()) {
    try {
      tablet.tend()
    } catch (error) {
      report(parts, error, tablet)
    }
  }
}

/**
 * Trims the log behind its slowest tablet, and flushes laggards, so that recovery never has much to read. A stalled
 * tablet's writes cannot leave the log, so the server then moves to a new log. The old one stays as long as it is.
 */
async function shortenLog(parts: ServerParts): Promise<MoraineError | undefined> {
  const { host, tablets, membership } = parts
  membership.requireAlive()
  const { configuration } = host.catalog.current
  const lagBytesMax = configuration.get('tserver.walog.max.size')
  const lagRecordsMax = configuration.get('tserver.walog.max.records')
  for (const { tablet } of tablets.all()) {
    const mark = tablet.state.oldestUnflushed
    if (!mark) continue
    const lagBytes = host.log.writtenBytes - mark.offset
    const lag = Math.max(lagBytes / lagBytesMax, (host.log.appliedPosition - mark.position) / lagRecordsMax)
    if (lag > 1 || host.ports.journal.reserve?.isReclaiming) tablet.flusher.request()
    if (lag > STALLED_LOG_FACTOR(host.ports) && tablet.mustStall) {
      host.ports.telemetry.probe('log left to a stalled tablet')
      return new MoraineError(
        'UNAVAILABLE',
        `The stalled tablet ${describeExtent(tablet.extent)} keeps the log growing`,
      )
    }
  }
  await trimLog(parts)
  return undefined
}

export function trimLog({ host, tablets, membership }: ServerParts): Promise<void> {
  // A server that has halted has no tablets, though their writes are still in its log.
  membership.requireAlive()
  let oldest: LogMark | undefined
  for (const { tablet } of tablets.all()) {
    const mark = tablet.state.oldestUnflushed
    if (mark && (!oldest || mark.position < oldest.position)) oldest = mark
  }
  return host.log.trim(oldest)
}

async function measureJournal({ room }: ServerParts): Promise<undefined> {
  await room?.measure()
}

async function askForSplits(parts: ServerParts, signal: AbortSignal): Promise<undefined> {
  const { tablets, router, host } = parts
  const oversized = tablets.open().filter((tablet) => tablet.isOversized && !tablet.ownership.record.operation)
  // From a random place, so that tablets which cannot split just now do not keep the others from their turn.
  const start =
    oversized.length > SPLITS_PER_ROUND_MAX(host.ports) ? Math.floor(host.ports.random.next() * oversized.length) : 0
  const chosen = [...oversized.slice(start), ...oversized.slice(0, start)].filter((tablet) => !tablet.cannotSplit)
  const found: Array<{ extent: Extent; row: Buffer }> = []
  const searches = chosen.slice(0, SPLITS_PER_ROUND_MAX(host.ports)).map((tablet) =>
    tablet.splitRow().then(
      (row) => row && found.push({ extent: tablet.extent, row }),
      (error: unknown) => report(parts, error, tablet),
    ),
  )
  // A slow search goes on, and a later round finds its result.
  if (searches.length > 0) await within(host.ports.clock, SERVER_WAIT_MS, Promise.all(searches), ignore)
  let roomBytes = SPLIT_BYTES_PER_OPERATION
  const splits = found.filter(({ row }) => {
    roomBytes -= row.length
    return roomBytes >= 0
  })
  if (splits.length > 0) await router.askMaster(internalSubject, requestSplits, splits, signal)
}

async function keepCalendar({ host }: ServerParts): Promise<undefined> {
  await host.calendar.save()
}
