import type { Bus } from '../platform/ports.js'
import { systemClock } from '../platform/system.js'

/** A program that has finished ends at most this much later. */
const CHECK_MS = 10

/** Keeps the process running while a request awaits its reply. A timer for each would be a tenth of a cached read. */
export function keptAlive(request: Bus['request']): Bus['request'] {
  let waiting = 0
  let isSet = false
  const check = (): void => {
    isSet = waiting > 0
    if (isSet) systemClock.after(CHECK_MS, check)
  }
  const settle = (): void => {
    waiting--
  }
  return (subject, payload, options) => {
    const reply = request(subject, payload, options)
    waiting++
    if (!isSet) check()
    reply.then(settle, settle)
    return reply
  }
}
