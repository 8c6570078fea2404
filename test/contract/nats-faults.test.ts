import { join } from 'node:path'
import { connect } from 'nats'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { isTransient } from '../../src/base/errors.js'
import { freePorts, LOOPBACK } from '../../src/mini/free-ports.js'
import { type Service, startNats } from '../../src/mini/services.js'
import { systemPorts } from '../../src/platform/cluster/system-ports.js'
import { NatsBus } from '../../src/platform/nats/bus.js'
import { NatsJournal } from '../../src/platform/nats/journal.js'
import { NatsLink, NO_BYTES } from '../../src/platform/nats/link.js'
import { currentNatsBinary, NATS_ROUTE_PINGS, startNatsCluster } from '../support/nats-cluster.js'
import { PATIENCE } from '../support/patience.js'
import { available, useServer } from '../support/services.js'
import { bytesOf, collect, uniqueName } from './fixture.js'

function pause(...nodes: Service[]) {
  const resume = () => {
    for (const node of nodes) node.resume()
  }
  for (const node of nodes) node.pause()
  onTestFinished(resume)
  return resume
}

async function closing<T extends { close(): Promise<void> }>(opening: Promise<T>) {
  const opened = await opening
  onTestFinished(() => opened.close())
  return opened
}

describe.skipIf(!available.currentNats)('Three NATS servers under faults', () => {
  const cluster = useServer((directory) => startNatsCluster(directory, NATS_ROUTE_PINGS))
  const loner = useServer(async (directory) => {
    const address = `${LOOPBACK}:${(await freePorts(1))[0]}`
    const config = `server_name: loner\ncluster { name: test, listen: "${address}", routes: ["nats://${address}"] }`
    return startNats(join(directory, 'loner'), { binary: currentNatsBinary, config })
  })
  const nodeNamed = (name: string) => cluster().nodes[Number(name.slice(1))]!

  it('keep a log whole, and take new logs, while its leader is paused and after it wakes', async () => {
    const { servers } = cluster()
    const journal = await closing(
      NatsJournal.open({ servers, instance: 'i', replicas: 3, retryMs: 90_000 }, systemPorts()),
    )
    const log = uniqueName()
    await journal.create(log)
    await journal.append(log, bytesOf('a'), 1)
    const { streams } = await (await closing(connect({ servers }))).jetstreamManager()
    const leader = nodeNamed((await streams.info(`moraine~i~${log}`)).cluster!.leader!)
    const settings = { servers: [leader.url], instance: 'i', replicas: 3, retryMs: 90_000 }
    const behind = await closing(NatsJournal.open(settings, systemPorts()))
    const resume = pause(leader)
    do {
      await journal.append(log, bytesOf('b'), 2).catch((error) => expect(isTransient(error), error).toBe(true))
    } while (!(await journal.readAt(log, 2)))
    await journal.create(uniqueName())
    // These wait in the socket of the old leader, which has not heard of the new one.
    const asked = Promise.all([behind.readAt(log, 2), collect(behind.read(log, 1))])
    await systemPorts().clock.yield()
    resume()
    const [second, records] = await asked
    expect([second, ...records.map(({ bytes }) => bytes)].map(String)).toEqual(['b', 'a', 'b'])
  })

  it('lose a link whose socket to a paused one is full, and give it each message once afterwards', async () => {
    const link = await closing(NatsLink.open({ servers: cluster().servers }, systemPorts()))
    const heard: string[] = []
    await link.confirm(link.listen('news', (message) => heard.push(message.string())))
    const first = link.server.server_name
    const resume = pause(nodeNamed(first))
    for (let count = 0; count < 30; count++) link.send('nobody', Buffer.alloc(1_000_000))
    await vi.waitFor(() => expect(link.server.server_name).not.toBe(first), PATIENCE)
    resume()
    for (const text of ['a', 'b']) link.send('news', bytesOf(text))
    await link.flush()
    expect(heard).toEqual(['a', 'b'])
  })

  it('route every request to a server that has left a paused one', async () => {
    const { servers, nodes } = cluster()
    const open = (own: string[]) => closing(NatsBus.open({ servers: own, instance: 'i' }, systemPorts()))
    const resumeOthers = pause(nodes[1]!, nodes[2]!)
    await (await open(servers)).serve('echo', async (payload) => payload)
    resumeOthers()
    const clients = [await open([servers[1]!]), await open([servers[2]!])]
    pause(nodes[0]!)
    const ask = (at: number) => clients[at % 2]!.request('echo', NO_BYTES, { timeoutMs: 1000 })
    await vi.waitFor(() => Promise.all(Array.from({ length: 40 }, (_, at) => ask(at))), PATIENCE)
  })

  it('win a link over from a server that reaches no peer', async () => {
    const resume = pause(...cluster().nodes)
    const link = await closing(NatsLink.open({ servers: [loner().url, ...cluster().servers] }, systemPorts()))
    expect(link.server.server_name).toBe('loner')
    resume()
    await vi.waitFor(() => expect(link.server.server_name).not.toBe('loner'), PATIENCE)
  })
})
