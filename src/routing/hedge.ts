import { ignore } from '../base/async.js'
import { throwIfAborted } from '../base/errors.js'
import type { Clock } from '../platform/ports.js'
import { within } from '../platform/time.js'

const HEDGE_AFTER_MS = 200
const COPIES_MAX = 4

/**
 * Repeats a slow read beside the first, and gives the first outcome. A server that hangs or loses power stays subscribed
 * for minutes, and the bus keeps handing it its share of the requests that any server could answer.
 */
export async function hedged<T>(
  clock: Clock,
  signal: AbortSignal | undefined,
  read: (signal: AbortSignal) => Promise<T>,
  mayRepeat: () => boolean = () => true,
): Promise<T> {
  throwIfAborted(signal)
  const copies = new AbortController()
  const cancel = (): void => copies.abort(signal?.reason)
  signal?.addEventListener('abort', cancel)
  try {
    let first = read(copies.signal)
    for (let sent = 1; sent < COPIES_MAX; sent++) {
      const settled = first.catch(ignore).then(() => true)
      if ((await within(clock, HEDGE_AFTER_MS, settled, () => false)) || !mayRepeat()) break
      first = Promise.race([first, read(copies.signal)])
    }
    return await first
  } finally {
    signal?.removeEventListener('abort', cancel)
    cancel()
  }
}
