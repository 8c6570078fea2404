// Finds the servers that work, from the greeting that NATS sends on a new socket. The client cannot do this for us: it
// tries one server at a time, and never closes the socket of a dial that timed out.
import type { ServerInfo } from 'nats'
import { deferred } from '../../base/async.js'
import type { Cancel, Clock } from '../ports.js'
import { type Greeted, readGreeting } from './greeting.js'

const TIMEOUT_MS = 10_000
/** How long the others have, once one server has greeted. */
const GRACE_MS = 500

export interface Sighting {
  readonly server: string
  /** 0 for a server that is about to stop. */
  readonly reach: number
}

/** How much of its cluster a server sees: it advertises its own addresses and those of the peers that it can reach. */
export function reachOf(info: ServerInfo): number {
  return info.connect_urls?.length ?? 1
}

/** The servers that greet, the best connected first and otherwise in the order given. Fails if none does. */
export async function survey(settings: Greeted, clock: Clock, signal: AbortSignal): Promise<Sighting[]> {
  const { servers } = settings
  const over = deferred()
  const end = (): void => over.resolve()
  const cancels: Cancel[] = [clock.after(TIMEOUT_MS, end)]
  const reaches = new Map<string, number>()
  let failure: unknown = new Error(`no server greeted within ${TIMEOUT_MS} ms`)
  const ask = async (server: string): Promise<void> => {
    const asking = new AbortController()
    cancels.push(() => asking.abort())
    try {
      const info = await readGreeting(server, settings, /^INFO (.*)\r\n/, asking.signal)
      if (!info) throw new Error(`${server} sent no greeting`)
      const said: ServerInfo = JSON.parse(info)
      reaches.set(server, said.ldm ? 0 : reachOf(said))
      if (reaches.size === 1) cancels.push(clock.after(GRACE_MS, end))
    } catch (error) {
      failure = error
    }
  }
  signal.addEventListener('abort', end)
  void Promise.all(servers.map(ask)).then(end)
  await over.promise
  signal.removeEventListener('abort', end)
  for (const cancel of cancels) cancel()
  if (reaches.size === 0) throw failure
  return servers
    .flatMap((server) => (reaches.has(server) ? [{ server, reach: reaches.get(server)! }] : []))
    .sort((left, right) => right.reach - left.reach)
}
