import { abortable, deferred, ignore } from '../../base/async.js'
import type { Clock } from '../ports.js'
import { backoffMs } from '../retry.js'
import { sleep } from '../time.js'
import type { EtcdEndpoints } from './endpoints.js'

export interface KeyRange {
  readonly key: Buffer
  readonly range_end: Buffer
}

const OPEN_TIMEOUT_MS = 5000
const REOPEN_DELAY_MS_MAX = 500

/**
 * Calls `hint` at each change until `signal` fires. A watch that ends for any reason starts again from the present and
 * hints once for whatever it missed, so it needs no revision that a compaction could take away.
 */
export async function keepWatching(
  endpoints: EtcdEndpoints,
  clock: Clock,
  range: KeyRange,
  hint: () => void,
  signal: AbortSignal,
): Promise<void> {
  let failures = 0
  const onAnswer = (): void => {
    failures = 0
    if (!signal.aborted) queueHint(hint, signal)
  }
  while (!signal.aborted) {
    await watchOnce(endpoints, range, onAnswer, signal).catch(ignore)
    await sleep(clock, backoffMs(++failures, REOPEN_DELAY_MS_MAX), signal).catch(ignore)
  }
}

async function watchOnce(
  endpoints: EtcdEndpoints,
  range: KeyRange,
  onAnswer: () => void,
  signal: AbortSignal,
): Promise<void> {
  // The read finds an endpoint that works and renews an expired login, neither of which a stream does.
  const client = await endpoints.ask(OPEN_TIMEOUT_MS, async (candidate, options) => {
    await candidate.kv.range({ key: range.key, count_only: true }, options)
    return candidate
  })
  const stream = await client.watchClient.watch()
  const ended = deferred()
  stream.on('error', () => ended.resolve())
  stream.on('end', () => ended.resolve())
  stream.on('data', (response) => (response.canceled ? ended.resolve() : onAnswer()))
  // A member that is cut off from the others keeps its streams open, and silent.
  const moves = endpoints.onMove(() => ended.resolve())
  try {
    stream.write({ create_request: range })
    await abortable(ended.promise, signal)
  } finally {
    moves.close()
    // The client takes the cancelling of a stream that is still writable for a failure of the endpoint.
    stream.end()
    stream.cancel()
  }
}

/** Keeps a failing listener away from the stream. */
function queueHint(hint: () => void, signal: AbortSignal): void {
  Promise.resolve()
    .then(() => signal.aborted || hint())
    .catch(ignore)
}
