import { homedir } from 'node:os'
import { join } from 'node:path'
import { freePorts, LOOPBACK } from '../../src/mini/free-ports.js'
import { findBinary } from '../../src/mini/service-process.js'
import { type Service, startNats } from '../../src/mini/services.js'
import { systemPorts } from '../../src/platform/cluster/system-ports.js'
import { NatsJournal } from '../../src/platform/nats/journal.js'

const cache = process.env.MORAINE_CACHE_DIR ?? join(homedir(), '.cache', 'moraine')

/** Debian's is too old for replicated logs, so scripts/install-services.sh builds this one. */
export const currentNatsBinary = findBinary(join(cache, 'bin', 'nats-server'))

/** As docs/services.md asks. Only for tests of faults, since a busy machine can then cut a route. */
export const NATS_ROUTE_PINGS = 'ping_interval: "1s", ping_max: 2'

/** Three current servers, ready to hold logs of three replicas. */
export async function startNatsCluster(directory: string, routeSettings = '', settings = '') {
  const addresses = (await freePorts(3)).map((port) => `${LOOPBACK}:${port}`)
  const routes = JSON.stringify(addresses.map((address) => `nats://${address}`))
  const nodes: Service[] = []
  const stop = async () => void (await Promise.all(nodes.map((node) => node.kill())))
  try {
    for (const [index, address] of addresses.entries()) {
      const config = `server_name: n${index}\ncluster { name: test, listen: "${address}", routes: ${routes}\n${routeSettings} }\n${settings}`
      nodes.push(await startNats(join(directory, `n${index}`), { binary: currentNatsBinary, config }))
    }
    const servers = nodes.map((node) => node.url)
    const journal = await NatsJournal.open({ servers, instance: 'probe', replicas: 3, retryMs: 60_000 }, systemPorts())
    await journal.create('ready').finally(() => journal.close())
    return { nodes, servers, stop }
  } catch (error) {
    await stop()
    throw error
  }
}
