import { isTransient, MoraineError, messageOf } from '../../base/errors.js'
import type { Extent } from '../../metadata/extent.js'
import { requestSplits } from '../../protocol/control-calls.js'
import { internalSubject } from '../../protocol/subjects.js'
import type { LogMark } from '../../storage/log/log-writer.js'
import type { ServerParts } from './server-parts.js'

const SPLITS_PER_ROUND_MAX = 16

/** One round of what a server does unasked. A chore that fails is simply due again in the next round. */
export async function keepHouse(parts: ServerParts, signal: AbortSignal): Promise<void> {
  const { tablets, sessions, memory, host } = parts
  sessions.dropIdle()
  memory.review()
  if (memory.stalledMs > host.catalog.current.configuration.get('tserver.hold.time.max'))
    return host.fail(
      new MoraineError('TIMEOUT', "The server's memory has been full for longer than tserver.hold.time.max"),
    )
  for (const tablet of tablets.open()) tablet.tend()
  for (const outcome of await Promise.allSettled([shortenLog(parts), askForSplits(parts, signal)])) {
    if (outcome.status === 'fulfilled' || isTransient(outcome.reason) || signal.aborted) continue
    host.ports.telemetry.log('warn', 'Housekeeping failed', { error: messageOf(outcome.reason) })
  }
}

/** Trims the log behind its slowest tablet, and flushes laggards, so that recovery never has much to read. */
async function shortenLog({ host, tablets, membership }: ServerParts): Promise<void> {
  membership.requireAlive()
  const { configuration } = host.catalog.current
  const lagBytesMax = configuration.get('tserver.walog.max.size')
  const lagRecordsMax = configuration.get('tserver.walog.max.records')
  let oldest: LogMark | undefined
  for (const { tablet } of tablets.all()) {
    const mark = tablet.state.oldestUnflushed
    if (!mark) continue
    if (!oldest || mark.position < oldest.position) oldest = mark
    const lagBytes = host.log.writtenBytes - mark.offset
    const lagRecords = host.log.appliedPosition - mark.position
    if (lagBytes > lagBytesMax || lagRecords > lagRecordsMax) tablet.flusher.request()
  }
  await host.log.trim(oldest)
}

async function askForSplits({ tablets, router }: ServerParts, signal: AbortSignal): Promise<void> {
  const splits: Array<{ extent: Extent; row: Buffer }> = []
  for (const tablet of tablets.open()) {
    const row = tablet.isOversized && !tablet.ownership.record.operation ? await tablet.splitRow() : undefined
    if (row && splits.push({ extent: tablet.extent, row }) >= SPLITS_PER_ROUND_MAX) break
  }
  if (splits.length > 0) await router.askMaster(internalSubject, requestSplits, splits, signal)
}
