import { randomBytes } from 'node:crypto'
import { readFile, writeFile } from 'node:fs/promises'
import { Socket } from 'node:net'
import { join } from 'node:path'
import fc from 'fast-check'
import { connect, headers } from 'nats'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { deferred } from '../../src/base/async.js'
import { freePorts, LOOPBACK } from '../../src/mini/free-ports.js'
import { startNats } from '../../src/mini/services.js'
import { systemPorts } from '../../src/platform/cluster/system-ports.js'
import { NatsBus } from '../../src/platform/nats/bus.js'
import { dial } from '../../src/platform/nats/connect.js'
import { NatsSession } from '../../src/platform/nats/session.js'
import { startNatsCluster } from '../support/nats-cluster.js'
import { PATIENCE } from '../support/patience.js'
import { available, useServer } from '../support/services.js'
import { busContract } from './bus.contract.js'
import { bytesOf, expectFailure, expectSameBytes, uniqueName } from './fixture.js'

const MIB = 1024 * 1024
const patient = { timeoutMs: 120_000 }
const hello = bytesOf('hello')
const echo = async (payload: Buffer) => payload
const config = `authorization { users: [
  { user: server, password: s }
  { user: alice, password: a, permissions: { publish: "moraine.*.~by._INBOX_alice.public.>", subscribe: "_INBOX_alice.>" } }
] }`
const alice = { user: 'alice', password: 'a', inboxPrefix: '_INBOX_alice' }

describe.skipIf(!available.nats)('The bus on NATS', () => {
  const nats = useServer((directory) => startNats(directory, { config }))
  const connectBus = (settings = {}) =>
    NatsBus.open({ servers: [nats().url], instance: 'i', user: 'server', password: 's', ...settings }, systemPorts())
  const open = async (settings = {}) => {
    const bus = await connectBus(settings)
    onTestFinished(() => bus.close())
    return bus
  }
  const openPlain = async () => {
    const plain = await connect({ servers: nats().url, user: 'server', pass: 's' })
    onTestFinished(() => plain.close())
    return plain
  }

  busContract('NATS', async () => {
    const port = await connectBus()
    return { port, close: () => port.close() }
  })

  it('carries over 64 MiB each way between a confined client and one of several servers', async () => {
    const handler = vi.fn(echo)
    for (let member = 0; member < 3; member++) await (await open()).serve('public.big', handler)
    const payload = randomBytes(70 * MIB)
    expectSameBytes(await (await open(alice)).request('public.big', payload, patient), payload)
    expect(handler.mock.calls.length).toBe(1)
  })

  it('lets a large reply take longer than the time-out while its chunks keep coming', async () => {
    const clock = { ...systemPorts().clock }
    const slow = await NatsBus.open({ servers: [nats().url], instance: 'i', ...alice }, { ...systemPorts(), clock })
    onTestFinished(() => slow.close())
    const reply = randomBytes(4 * MIB)
    await (await open()).serve('public.slow', async () => reply)
    // Each exchange takes 600 ms on the caller's clock, and fails if it is allowed less.
    let now = 0
    vi.spyOn(clock, 'monotonic').mockImplementation(() => now)
    vi.spyOn(clock, 'after').mockImplementation((delayMs, expire) => {
      now += 600
      if (delayMs < 600) queueMicrotask(expire)
      return () => {}
    })
    expectSameBytes(await slow.request('public.slow', hello, { timeoutMs: 1000 }), reply)
  })

  it('broadcasts over 64 MiB to another connection', async () => {
    const heard = deferred<Buffer>()
    await (await open()).subscribe('news', heard.resolve)
    const payload = randomBytes(70 * MIB)
    ;(await open()).publish('news', payload)
    expectSameBytes(await heard.promise, payload)
  })

  it('spends one publish each way on a small request', async () => {
    const [bus, plain] = [await open(), await openPlain()]
    const seen: string[] = []
    plain.subscribe('>', { callback: (_, message) => void seen.push(message.subject) })
    await plain.flush()
    await bus.serve('small', echo)
    await bus.request('small', hello, patient)
    await plain.flush()
    expect(seen).toEqual(['moraine.i.~by._INBOX.small', expect.stringMatching(/^_INBOX\./)])
  })

  it('keeps instances apart', async () => {
    await (await open()).serve('a', echo)
    await expectFailure((await open({ instance: 'other' })).request('a', hello, patient), 'NO_RESPONDER')
  })

  it('names what is wrong with its settings or rights', async () => {
    await expectFailure(open({ password: 'wrong' }), 'MISCONFIGURED', 'credentials')
    await expectFailure(open({ instance: 'a.b' }), 'MISCONFIGURED', 'instance name')
    await expectFailure(open({ inboxPrefix: 'moraine.i' }), 'MISCONFIGURED', 'inbox prefix')
    await expectFailure(open({ tls: {} }), 'MISCONFIGURED', 'TLS')
    await expectFailure(open({ servers: [nats().url.replace('nats:', 'tls:')] }), 'MISCONFIGURED', 'offer TLS')
    // None of these may send the password in the clear.
    for (const scheme of ['TLS:', 'ssl:', 'wss:'])
      await expectFailure(open({ servers: [nats().url.replace('nats:', scheme)] }), 'MISCONFIGURED', 'tls://host:port')
    await expectFailure(open({ ...alice, inboxPrefix: '_INBOX_bob' }), 'MISCONFIGURED', '_INBOX_bob')
    const confined = await open(alice)
    await expectFailure(confined.request('internal.a', hello, patient), 'MISCONFIGURED', '_INBOX_alice.internal.a')
    await expectFailure(confined.serve('public.a', echo), 'MISCONFIGURED', 'moraine.i.~by.*.public.a')
  })

  it('says why a server that it has lost will not take it back', async () => {
    const ports = systemPorts()
    const servers = [nats().url]
    const connections = []
    const dialOnce = async (server: string) => {
      const password = connections.length === 0 ? 's' : 'outdated'
      connections.push(await dial(server, { servers, user: 'server', password }))
      return connections[0]!
    }
    const session = await NatsSession.open({ servers }, dialOnce, ports)
    onTestFinished(() => session.close())
    await connections[0]!.close()
    const statuses = session.status()[Symbol.asyncIterator]()
    expect((await statuses.next()).value).toEqual({ type: 'disconnect', data: servers[0] })
    expect((await statuses.next()).value).toEqual({ type: 'error', data: expect.stringContaining('credentials') })
  })

  it('dials only once where nobody listens', async () => {
    const servers = [`tls://${LOOPBACK}:${(await freePorts(1))[0]}`]
    const dials = vi.spyOn(Socket.prototype, 'connect')
    onTestFinished(() => dials.mockRestore())
    await expectFailure(open({ servers }), 'UNAVAILABLE', 'ECONNREFUSED')
    expect(dials).toHaveBeenCalledTimes(1)
  })

  it('reports an outage when none of several servers listens', async () => {
    const servers = (await freePorts(2)).map((port) => `nats://${LOOPBACK}:${port}`)
    await expectFailure(open({ servers }), 'UNAVAILABLE', `Cannot connect to NATS at ${servers.join(', ')}`)
  })

  describe('with rights that are taken away', () => {
    const strict = useServer(async (directory) =>
      Object.assign(await startNats(directory, { config }), { configFile: join(directory, 'nats.conf') }),
    )

    it('logs the subject of a subscription that it has lost', async () => {
      const { url, configFile } = strict()
      const log = vi.fn()
      const bus = await NatsBus.open({ servers: [url], instance: 'i', ...alice }, systemPorts({ log, probe() {} }))
      onTestFinished(() => bus.close())
      await strict().kill()
      await writeFile(configFile, (await readFile(configFile, 'utf8')).replace('"_INBOX_alice.>"', '"other"'))
      await strict().start()
      const fields = { subject: expect.stringMatching(/^_INBOX_alice\./) }
      const message = `NATS at ${url} does not let this user subscribe`
      await vi.waitFor(() => expect(log).toHaveBeenCalledWith('warn', message, fields), PATIENCE)
    })
  })

  describe('with room for one connection', () => {
    const small = useServer((directory) => startNats(directory, { config: 'max_connections: 1' }))

    it('tells the second why it is turned away', async () => {
      await open({ servers: [small().url] })
      await expectFailure(open({ servers: [small().url] }), 'UNAVAILABLE', 'maximum connections')
    })
  })

  it('ignores a request whose reply subject is no inbox, or whose headers are bad', async () => {
    const [bus, plain] = [await open(), await openPlain()]
    const handler = vi.fn(echo)
    await bus.serve('guarded', handler)
    for (const reply of ['moraine.i.internal.a', `_INBOX.${'a'.repeat(300)}`]) {
      plain.publish('moraine.i.~by._INBOX.guarded', hello, { reply })
    }
    const bad = headers()
    bad.set('Moraine-Size', 'many')
    plain.publish('moraine.i.~by._INBOX.guarded', hello, { reply: '_INBOX.a', headers: bad })
    await plain.request('moraine.i.~by._INBOX.guarded', 'fine', { timeout: patient.timeoutMs })
    expect(handler.mock.calls.map(String)).toEqual(['fine'])
  })

  it('bounds what unfinished transfers hold, and frees an abandoned one', async () => {
    const [bus, plain] = [await open({ heldBytesMax: 3 * MIB, idleMsMax: 1000 }), await openPlain()]
    const subject = uniqueName()
    await bus.serve(subject, async () => hello)
    await expectFailure(bus.request(subject, Buffer.alloc(4 * MIB), patient), 'UNAVAILABLE', 'too many large')
    const opening = headers()
    opening.set('Moraine-Size', String(2 * MIB))
    const abandoned = await plain.request(`moraine.i.~by._INBOX.${subject}`, Buffer.alloc(MIB - 512), {
      headers: opening,
      timeout: patient.timeoutMs,
    })
    expect(abandoned.headers?.has('Moraine-Transfer')).toBe(true)
    await vi.waitFor(() => bus.request(subject, Buffer.alloc(2.5 * MIB), patient), { ...PATIENCE, interval: 200 })
  })

  it('lets one client hold half of the memory for transfers, and no more', async () => {
    const [bus, confined] = [await open({ heldBytesMax: 5 * MIB }), await open(alice)]
    await bus.serve('public.share', async () => hello)
    const send = (from: NatsBus, mib: number) => from.request('public.share', Buffer.alloc(mib * MIB), patient)
    await expectFailure(send(confined, 3), 'UNAVAILABLE', 'too many large')
    expect([await send(confined, 2), await send(bus, 3)]).toEqual([hello, hello])
  })

  it('answers every chunk with seeded bad framing, and holds nothing for it afterwards', async () => {
    const [bus, plain] = [await open({ heldBytesMax: 3 * MIB, idleMsMax: 600_000 }), await openPlain()]
    await bus.serve('framed', echo)
    const field = fc.option(fc.constantFrom('0', '1', '4', '8', '-1', '1e3', '9'.repeat(15), '9'.repeat(40), 'x'))
    const chunk = fc.record({ Size: field, Offset: field, Transfer: field, length: fc.constantFrom(0, 1, 4, 9) })
    const outcomes = new Set<string>()
    for (const chunks of fc.sample(fc.array(chunk, { minLength: 1, maxLength: 3 }), { numRuns: 400 })) {
      let transfer: string | undefined
      // A last chunk that is never in turn ends a transfer that is still open.
      for (const { length, ...fields } of [...chunks, { length: 0 }]) {
        const sent = headers()
        for (const [name, value] of Object.entries(fields)) if (value) sent.set(`Moraine-${name}`, value)
        const subject = `moraine.i.~by._INBOX.framed${transfer ? `.~${transfer}` : ''}`
        const answer = await plain.request(subject, Buffer.alloc(length), { headers: sent, timeout: patient.timeoutMs })
        transfer = answer.headers?.get('Moraine-Transfer')
        outcomes.add(answer.headers?.get('Moraine-Refused') || (transfer ? 'open' : 'served'))
      }
    }
    expect([...outcomes].sort()).toEqual(['framing', 'open', 'served', 'size'])
    expect(await bus.request('framed', Buffer.alloc(3 * MIB - 2048), patient)).toHaveLength(3 * MIB - 2048)
  })

  it('fails waiting requests when NATS dies, and serves again once it is back', async () => {
    const [server, client] = [await open(), await open()]
    const started = deferred()
    await server.serve('echo', echo)
    await server.serve('silent', () => {
      started.resolve()
      return new Promise(() => {})
    })
    const waiting = expectFailure(client.request('silent', hello, patient), 'UNAVAILABLE', 'NATS')
    await started.promise
    await nats().kill()
    await waiting
    await expectFailure(client.request('echo', hello, patient), 'UNAVAILABLE')
    await expectFailure(open(), 'UNAVAILABLE', nats().url)
    await nats().start()
    expect(await vi.waitFor(() => client.request('echo', hello, patient), PATIENCE)).toEqual(hello)
  })
})

describe.skipIf(!available.currentNats)('The bus on three NATS servers', () => {
  const cluster = useServer(startNatsCluster)

  it('keeps its connection through a burst larger than may be pending', async () => {
    const bus = await NatsBus.open({ servers: cluster().servers, instance: 'burst' }, systemPorts())
    onTestFinished(() => bus.close())
    await bus.serve('echo', echo)
    const payload = Buffer.alloc(1_000_000)
    const echoedBytes = async () => (await bus.request('echo', payload, patient)).length
    expect(await Promise.all(Array.from({ length: 200 }, echoedBytes))).toEqual(Array(200).fill(payload.length))
  })

  it('carries chunks between servers', async () => {
    const buses = await Promise.all(
      cluster().servers.map((server) => NatsBus.open({ servers: [server], instance: 'i' }, systemPorts())),
    )
    onTestFinished(async () => void (await Promise.all(buses.map((bus) => bus.close()))))
    const [client, ...servers] = buses
    for (const server of servers) await server.serve('echo', echo)
    await vi.waitFor(() => client!.request('echo', hello, patient), PATIENCE)
    const payload = randomBytes(3 * MIB)
    const replies = await Promise.all(Array.from({ length: 20 }, () => client!.request('echo', payload, patient)))
    for (const reply of replies) expectSameBytes(reply, payload)
  })
})
