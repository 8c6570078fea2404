import { ignore } from '../base/async.js'
import { listLeaseHolders } from '../metadata/members.js'
import { sleep } from '../platform/time.js'
import { refreshCatalog } from '../protocol/control-calls.js'
import { askEach } from '../protocol/fan-out.js'
import { internalSubject } from '../protocol/subjects.js'
import type { Step, StepContext } from './operation.js'

const RETRY_MS = 100

/**
 * Returns once no tablet server can serve a request under an older catalog. A server that does not answer is waited
 * out: within its lease it either renews, which brings its catalog up to date, or stops serving.
 */
export async function publishCatalog({ ports, rpc, signal, wakeAssigner }: StepContext<unknown>): Promise<void> {
  const startedAt = ports.clock.monotonic()
  const told = new Set<string>()
  wakeAssigner()
  for (;;) {
    const servers = await listLeaseHolders(ports.coordinator, 'tserver')
    const untold = servers.filter(({ id, leaseMs }) => !told.has(id) && ports.clock.monotonic() < startedAt + leaseMs)
    const tell = (id: string): Promise<unknown> =>
      rpc.call(internalSubject(id), refreshCatalog, {}, signal).then(() => told.add(id))
    await askEach(untold, ({ id }) => tell(id).catch(ignore))
    if (untold.every(({ id }) => told.has(id))) return
    await sleep(ports.clock, RETRY_MS, signal)
  }
}

export const TELL_SERVERS: Step<unknown> = { name: 'tell the servers', pointOfNoReturn: true, run: publishCatalog }
