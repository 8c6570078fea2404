import { ignore } from '../base/async.js'
import { backgroundClock } from './system.js'
import { sleep } from './time.js'

const LOOK_EVERY_MS = 2000
const LOOKS_MAX = 30
const IDLE_UTILIZATION_MAX = 0.25

/**
 * Start-up grows V8's young generation by some 20 MiB, which an idle process never gives back. This has it collected
 * once, at the first quiet moment, since that stops the process for about a tenth of a second.
 */
export function shrinkHeapWhenIdle(): void {
  if (process.features.inspector) collectWhenIdle().catch(ignore)
}

async function collectWhenIdle(): Promise<void> {
  for (let look = 0; look < LOOKS_MAX; look++) {
    const before = performance.eventLoopUtilization()
    await sleep(backgroundClock, LOOK_EVERY_MS, undefined)
    if (performance.eventLoopUtilization(before).utilization <= IDLE_UTILIZATION_MAX) return collect()
  }
}

/** The session is within the process, and opens no port. `--expose-gc` would make V8 refuse every code cache. */
async function collect(): Promise<void> {
  const { Session } = await import('node:inspector/promises')
  const session = new Session()
  session.connect()
  await session.post('HeapProfiler.collectGarbage')
  // The answer comes from inside the session, which must not end there.
  await backgroundClock.yield()
  session.disconnect()
}
