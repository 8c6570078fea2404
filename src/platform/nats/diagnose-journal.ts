// Finds out whether a tablet server could keep its log, by doing all that one does with a small log of its own.
import { ignore } from '../../base/async.js'
import { hasCode, messageOf } from '../../base/errors.js'
import { type Finding, finding } from '../cluster/findings.js'
import { randomId } from '../ids.js'
import type { JournalSpace } from '../ports.js'
import { type JournalSettings, NatsJournal } from './journal.js'
import type { NatsLink } from './link.js'
import { type AccountStorage, accountStorage } from './storage.js'

const RETRY_MS = 10_000
const MIB: number = 1024 * 1024
/** With less, the last records of a few logs, which no trim removes, can fill it. */
const LIMIT_BYTES_MIN: number = 4 * MIB
/** With less, even one tablet server flushes earlier than its settings ask. */
const LIMIT_BYTES_GOOD: number = 1024 * MIB
const NEARLY_FULL = 0.9
/** A tablet server's log, and its successor's while that one is recovered. */
const STREAMS_MIN = 2

export async function* journalChecks(link: NatsLink, settings: JournalSettings): AsyncIterable<Finding> {
  const { ports } = link
  const account = await accountStorage(link, settings.replicas ?? 1)
  const journal = await NatsJournal.open({ ...settings, retryMs: RETRY_MS }, ports)
  const log = `doctor-${randomId(ports.random)}_1`
  try {
    yield* streamFindings(account, (await journal.list()).length)
    await journal.create(log)
    const space = await journal.service.space(log)
    if (account.requiredLogBytes && !settings.logBytesMax) {
      const size = `so each log sets ${inMib(space.logBytesMax)} aside`
      yield finding(
        'warning',
        `The account has max_bytes_required, ${size}. Choose it with instance.nats.log.max.bytes.`,
      )
    }
    yield* roomFindings(space)
    yield await exercise(journal, log, ports.random.bytes(64))
  } catch (error) {
    const advice = hasCode(error, 'STORAGE_FULL') ? ` JetStream is full. ${FULL_ADVICE}` : ''
    yield finding('error', `A log cannot be kept: ${messageOf(error)}.${advice}`)
  } finally {
    await journal.remove(log).catch(ignore)
    await journal.close()
  }
}

const FULL_ADVICE =
  'Tablet servers make room by moving their logs to a volume. If other streams fill it, remove those or raise the limit.'

function* streamFindings({ streams, streamsMax }: AccountStorage, logs: number): Iterable<Finding> {
  if (!Number.isFinite(streamsMax)) return
  const available = streamsMax - (streams - logs)
  const needed = Math.max(STREAMS_MIN, 2 * logs)
  const message = `max_streams leaves ${available} stream(s) for logs, and each tablet server needs two`
  yield finding(available < STREAMS_MIN ? 'error' : available < needed ? 'warning' : 'ok', message)
}

function* roomFindings({ limitBytes, usedBytes }: JournalSpace): Iterable<Finding> {
  const room = `JetStream has room for about ${inMib(limitBytes)}`
  const advice = `Give it ${inMib(LIMIT_BYTES_GOOD)} for each tablet server.`
  if (limitBytes < LIMIT_BYTES_MIN) yield finding('error', `${room}, which is too little. ${advice}`)
  else if (limitBytes < LIMIT_BYTES_GOOD * NEARLY_FULL)
    yield finding('warning', `${room}, so tablets flush early and writers may wait. ${advice}`)
  if (usedBytes > limitBytes * NEARLY_FULL)
    yield finding('warning', `${room}, and is nearly full with ${inMib(usedBytes)}`)
}

async function exercise(journal: NatsJournal, log: string, bytes: Buffer): Promise<Finding> {
  const positions = [await journal.append(log, bytes, 1), await journal.append(log, bytes, 2)]
  const stale = await journal.append(log, bytes, 2)
  await journal.service.claim(log, 'doctor')
  await journal.trim(log, 2)
  const isSound = `${positions}` === '1,2' && stale === undefined && (await journal.readAt(log, 2))?.equals(bytes)
  await journal.remove(log)
  return isSound
    ? finding('ok', 'A log can be created, written, read, trimmed and removed')
    : finding('error', 'JetStream did not keep a record at the position that was asked for')
}

function inMib(bytes: number): string {
  return `${Math.round(bytes / MIB)} MiB`
}
