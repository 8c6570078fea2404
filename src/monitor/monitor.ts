import { once, setMaxListeners } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { ElectedRole } from '../actors/elected-machine.js'
import { Membership } from '../actors/membership.js'
import { deferred, ignore } from '../base/async.js'
import { MoraineError, messageOf } from '../base/errors.js'
import { Configuration } from '../config/configuration.js'
import { processTelemetry } from '../platform/process-telemetry.js'
import { type ProcessOptions, type RunningProcess, startElected } from '../runtime/process.js'
import { needsLogin } from './access.js'
import { requestListener } from './http.js'
import { Observer } from './observer.js'
import { Sessions } from './sessions.js'

const CONNECTIONS_MAX = 256
const REQUEST_TIMEOUT_MS = 10_000
const REST_MS = 3_600_000

/** The lock decides only which monitor polls while nobody looks. It stays when the cluster stops, to say so. */
function candidate(options: ProcessOptions, signal: AbortSignal): ElectedRole {
  const membership = new Membership('monitor', options, signal)
  const nothing = async (): Promise<void> => undefined
  return {
    membership,
    clusterStopped: deferred().promise,
    join: () => membership.join(nothing),
    release: () => membership.leave(),
    takeOver: nothing,
    restMs: () => REST_MS,
    routine: nothing,
  }
}

/** The page and its picture of the cluster outlive the monitor's incarnations, so they last through any outage. */
export async function startMonitor(given: ProcessOptions): Promise<RunningProcess & { readonly url: string }> {
  const telemetry = processTelemetry(given.name, given.ports.clock, given.ports.telemetry)
  const options = { ...given, ports: { ...given.ports, telemetry } }
  const configuration = new Configuration(options.site)
  const port = configuration.get('monitor.port.client')
  const bind = configuration.get('monitor.bind') || '127.0.0.1'
  const exposure = { bind, hosts: configuration.get('monitor.hosts') }
  const host = bind.includes(':') ? `[${bind}]` : bind

  const lifetime = new AbortController()
  setMaxListeners(0, lifetime.signal)
  const observer = new Observer(options, lifetime.signal)
  const listener = await requestListener(
    observer,
    exposure,
    needsLogin(exposure) ? new Sessions(observer, options) : undefined,
  )
  const server = createServer({ requestTimeout: REQUEST_TIMEOUT_MS, headersTimeout: REQUEST_TIMEOUT_MS }, listener)
  server.maxConnections = CONNECTIONS_MAX
  const running = startElected('monitor', options, candidate)
  await once(server.listen(port, bind), 'listening').catch(async (cause: unknown) => {
    await running.stop()
    const reason = `The monitor cannot listen on ${host}:${port} (monitor.bind, monitor.port.client): ${messageOf(cause)}`
    throw new MoraineError('MISCONFIGURED', reason, { cause })
  })
  // A failed accept must not end the process.
  server.on('error', ignore)
  const close = (): void => {
    lifetime.abort()
    server.close()
    server.closeAllConnections()
  }
  running.ended.then(close, close)
  void observer.run()
  const url = `http://${host}:${(server.address() as AddressInfo).port}/`
  telemetry.log('info', 'The monitor serves its page', { url, login: needsLogin(exposure) })
  return {
    ...running,
    url,
    halt() {
      close()
      running.halt()
    },
  }
}
