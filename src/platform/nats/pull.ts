import type { ConsumerInfo, Msg } from 'nats'
import { deferred, ignore, type Limiter } from '../../base/async.js'
import { toBytes } from '../../data/bytes.js'
import type { JournalRecord } from '../ports.js'
import { within } from '../time.js'
import { callApi } from './jetstream.js'
import type { NatsLink } from './link.js'

const BATCH_RECORDS_MAX = 4096
const BATCH_BYTES_MAX: number = 4 * 1024 * 1024
const BATCH_TIMEOUT_MS = 2000
/** NATS then removes the consumer of a reader that died. */
const IDLE_NANOS_MAX = 30e9

/**
 * Reads in batches through a temporary consumer, which is many times faster than a request for each small record. It
 * gives an unbroken run from `first` and ends early, without an error, at anything unexpected: the caller goes on from
 * there in a way that can tell a fault from damage. A consumer may live on a follower, so this is for single replicas.
 */
export async function* pullRecords(
  link: NatsLink,
  turns: Limiter,
  stream: string,
  first: number,
  last: number,
): AsyncIterable<JournalRecord[]> {
  const config = {
    deliver_policy: 'by_start_sequence',
    opt_start_seq: first,
    ack_policy: 'none',
    mem_storage: true,
    inactive_threshold: IDLE_NANOS_MAX,
  }
  const creating = callApi<ConsumerInfo>(link, `CONSUMER.CREATE.${stream}`, { stream_name: stream, config })
  const created = await creating.catch(ignore)
  if (!created) return
  const consumer = `${stream}.${created.name}`
  try {
    for (let next = first; next <= last; ) {
      const count = Math.min(BATCH_RECORDS_MAX, last - next + 1)
      const batch = await turns.run(() => pullBatch(link, consumer, next, count))
      if (batch.length === 0) return
      next += batch.length
      yield batch
    }
  } finally {
    callApi(link, `CONSUMER.DELETE.${consumer}`).catch(ignore)
  }
}

async function pullBatch(link: NatsLink, consumer: string, first: number, count: number): Promise<JournalRecord[]> {
  const records: JournalRecord[] = []
  const ended = deferred()
  const inbox = link.newInbox()
  const listening = link.listen(inbox, (message) => {
    const position = first + records.length
    const inTurn = sequenceOf(message) === position
    if (inTurn) records.push({ position, bytes: toBytes(message.data) })
    if (!inTurn || records.length === count) ended.resolve()
  })
  const request = { batch: count, max_bytes: BATCH_BYTES_MAX, expires: BATCH_TIMEOUT_MS * 1e6 }
  link.send(
    `${link.jetStreamApi}.CONSUMER.MSG.NEXT.${consumer}`,
    Buffer.from(JSON.stringify(request)),
    undefined,
    inbox,
  )
  await within(link.ports.clock, BATCH_TIMEOUT_MS, ended.promise, ignore)
  listening.close()
  return records
}

/** From the acknowledgement subject, whose longer form has a domain and an account in front. A status has none. */
function sequenceOf({ reply = '' }: Msg): number {
  const tokens = reply.split('.')
  return Number(tokens[tokens.length === 9 ? 5 : 7])
}
