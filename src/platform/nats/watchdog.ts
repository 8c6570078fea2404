import type { NatsConnection } from 'nats'
import { ignore } from '../../base/async.js'
import type { Clock } from '../ports.js'
import { sleep } from '../time.js'
import type { Greeted } from './greeting.js'
import { reachOf, survey } from './survey.js'

/** Silence is counted in ticks, so that a pause of this process is not held against the server. */
const TICK_MS = 500
const SILENT_TICKS_SUSPECT = 2
/** A ping can wait behind megabytes on a slow link. */
const SILENT_TICKS_MAX = 30
/** A server that advertises no peers looks cut off for ever, so the looks grow rare. */
const TICKS_BETWEEN_LOOKS_MAX = 64

/**
 * Resolves once the connection to `server` should be left, or `signal` fires. It is left early only for a better
 * server: one that greets while this one does not, that has the peers which this one has lost, or that stays while this
 * one has given notice as a lame duck.
 */
export async function untilUnfit(
  connection: NatsConnection,
  { server, isLameDuck }: { readonly server: string; isLameDuck(): boolean },
  settings: Greeted,
  clock: Clock,
  signal: AbortSignal,
): Promise<void> {
  const { servers } = settings
  let silentTicks = 0
  let cutOffTicks = 0
  let reachMax = servers.length
  let looking = false
  const over = new AbortController()
  signal.addEventListener('abort', () => over.abort(), { once: true })
  const onPong = (): void => {
    silentTicks = 0
  }
  const look = async (): Promise<void> => {
    looking = true
    const found = await survey(settings, clock, signal).catch(() => [])
    looking = false
    const own = found.find((sighting) => sighting.server === server)
    const isCutOff = own && cutOffTicks > 0 && found[0]!.reach > own.reach
    const isSilent = !own && found.length > 0 && silentTicks >= SILENT_TICKS_SUSPECT
    const canMoveOn = isLameDuck() && found.some((other) => other.server !== server && other.reach > 0)
    if (isCutOff || isSilent || canMoveOn) over.abort()
  }
  while (silentTicks < SILENT_TICKS_MAX && !over.signal.aborted) {
    const { info } = connection
    if (info) reachMax = Math.max(reachMax, reachOf(info))
    cutOffTicks = info?.cluster && reachOf(info) * 2 <= reachMax ? cutOffTicks + 1 : 0
    const suspect = isLameDuck() || silentTicks >= SILENT_TICKS_SUSPECT || isTimeToLook(cutOffTicks)
    if (suspect && servers.length > 1 && !looking) void look()
    if (silentTicks++ === 0) connection.flush().then(onPong, ignore)
    await sleep(clock, TICK_MS, over.signal).catch(ignore)
  }
}

function isTimeToLook(ticks: number): boolean {
  return ticks > 0 && (Number.isInteger(Math.log2(ticks)) || ticks % TICKS_BETWEEN_LOOKS_MAX === 0)
}
