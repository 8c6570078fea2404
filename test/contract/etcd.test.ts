import { once } from 'node:events'
import { writeFile } from 'node:fs/promises'
import { type AddressInfo, createServer } from 'node:net'
import { join } from 'node:path'
import { Etcd3 } from 'etcd3'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { chunksOf } from '../../src/base/collections.js'
import { LOOPBACK } from '../../src/mini/free-ports.js'
import { startEtcd } from '../../src/mini/services.js'
import { EtcdCoordinator } from '../../src/platform/etcd/coordinator.js'
import { diagnoseEtcd } from '../../src/platform/etcd/diagnose.js'
import { systemClock } from '../../src/platform/system.js'
import { PATIENCE } from '../support/patience.js'
import { available, useServer } from '../support/services.js'
import { coordinatorContract } from './coordinator.contract.js'
import { bytesOf, expectFailure, uniqueName } from './fixture.js'

const put = (key: string, text = '') => ({ key, value: bytesOf(text) })

describe.skipIf(!available.etcd)('The coordinator on etcd', () => {
  const etcd = useServer(startEtcd)
  const spare = useServer(startEtcd)
  const open = (settings = {}) => {
    const coordinator = new EtcdCoordinator(
      { endpoints: [etcd().url], instance: uniqueName(), ...settings },
      systemClock,
    )
    onTestFinished(() => coordinator.close())
    return coordinator
  }
  const openPlain = () => {
    const plain = new Etcd3({ hosts: etcd().url })
    onTestFinished(() => plain.close())
    return plain
  }

  coordinatorContract('etcd', async () => {
    const port = new EtcdCoordinator({ endpoints: [etcd().url], instance: 'contract' }, systemClock)
    return { port, close: () => port.close() }
  })

  it("keeps its keys under the instance's own prefix", async () => {
    await open({ instance: 'one' }).commit({ puts: [put('a')] })
    expect(await openPlain().getAll().prefix('/moraine/one').keys()).toEqual(['/moraine/one/a'])
    expect(await open({ instance: 'on' }).list('')).toEqual([])
  })

  it('lists many pages at one revision', async () => {
    const coordinator = open()
    const keys = Array.from({ length: 1000 }, (_, index) => `k${1000 + index}`)
    for (const chunk of chunksOf(keys, 100)) await coordinator.commit({ puts: chunk.map((key) => put(key)) })
    const writeEnds = () => coordinator.commit({ puts: [put('k1000'), put('k1999')] })
    await writeEnds()
    let listing = true
    const writing = (async () => {
      while (listing) await writeEnds()
    })()
    const lists = await Promise.all(Array.from({ length: 5 }, () => coordinator.list('k')))
    listing = false
    await writing
    for (const entries of lists) {
      expect(entries.map(({ key }) => key)).toEqual(keys)
      expect(entries[0]!.revision).toBe(entries.at(-1)!.revision)
    }
  })

  it('keeps keys, leases and watches through a crash and a compaction', async () => {
    const coordinator = open({ instance: 'crash', retryMs: 200 })
    const hint = vi.fn()
    coordinator.watch('', hint)
    const lease = await vi.waitFor(() => coordinator.grantLease(120_000), PATIENCE)
    await coordinator.commit({ puts: [{ ...put('held'), lease: lease.id }] })
    await vi.waitFor(() => expect(hint).toHaveBeenCalled(), PATIENCE)
    await etcd().kill()
    await expectFailure(coordinator.get('held'), 'UNAVAILABLE', etcd().url)
    await expectFailure(coordinator.leaseAlive(lease.id), 'UNAVAILABLE')
    await expectFailure(coordinator.renewLease(lease.id), 'UNAVAILABLE')
    await expectFailure(coordinator.commit({ puts: [put('lost')] }), 'UNAVAILABLE')
    hint.mockClear()
    await etcd().start()
    expect(await vi.waitFor(() => coordinator.renewLease(lease.id), PATIENCE)).toBe(true)
    await vi.waitFor(() => expect(hint).toHaveBeenCalled(), PATIENCE)
    await openPlain().kv.compact({ revision: await open().commit({ puts: [put('elsewhere')] }) })
    hint.mockClear()
    await coordinator.commit({ puts: [put('later')] })
    await vi.waitFor(() => expect(hint).toHaveBeenCalled(), PATIENCE)
    expect((await coordinator.list('')).map(({ key }) => key)).toEqual(['held', 'later'])
  })

  it('moves on from a dead endpoint, but never resends a commit', async () => {
    await spare().kill()
    const settings = { endpoints: [spare().url, etcd().url] }
    expect(await open(settings).get('a')).toBeUndefined()
    const coordinator = open(settings)
    await expectFailure(coordinator.commit({ puts: [put('a')] }), 'UNAVAILABLE', spare().url)
    expect(await coordinator.commit({ conditions: [{ key: 'a', revision: 0 }] })).toBeGreaterThan(0)
    expect((await diagnoseEtcd(settings, 'i')).filter(({ level }) => level === 'error')).toEqual([
      { level: 'error', message: expect.stringContaining(spare().url) },
    ])
  })

  it('asks the next endpoint for a read while one is silent, but never for a commit', async () => {
    const silent = createServer((socket) => socket.on('error', () => {}).resume()).listen(0, LOOPBACK)
    onTestFinished(() => void silent.close())
    await once(silent, 'listening')
    const endpoints = [`http://${LOOPBACK}:${(silent.address() as AddressInfo).port}`, etcd().url]
    // A commit's time-out comes sooner on this clock, but well after a read has gone to the next endpoint.
    const after = (delayMs: number, callback: () => void) => systemClock.after(Math.min(delayMs, 1000), callback)
    const [reader, writer] = [0, 1].map(() => {
      const coordinator = new EtcdCoordinator({ endpoints, instance: 'silent' }, { ...systemClock, after })
      onTestFinished(() => coordinator.close())
      return coordinator
    })
    await expectFailure(writer!.commit({ puts: [put('a')] }), 'TIMEOUT', endpoints[0])
    expect(await reader!.get('a')).toBeUndefined()
  })

  it('refuses a lease id that is not its own, and any call once closed', async () => {
    const coordinator = open()
    await expectFailure(coordinator.commit({ puts: [{ ...put('a'), lease: 'x' }] }), 'INVALID_ARGUMENT')
    coordinator.close()
    await expectFailure(coordinator.get('a'), 'CLOSED')
  })

  it('diagnoses an alarm', async () => {
    const { maintenance } = openPlain()
    const alarm = { memberID: (await maintenance.status()).header.member_id, alarm: 1 }
    await maintenance.alarm({ ...alarm, action: 1 })
    const findings = await diagnoseEtcd({ endpoints: [etcd().url] }, 'i')
    await expectFailure(open().commit({ puts: [put('a')] }), 'UNAVAILABLE', 'disarm')
    await maintenance.alarm({ ...alarm, action: 2 })
    expect(findings.at(-1)).toEqual({ level: 'error', message: expect.stringMatching(/nospace/i) })
  })

  it('logs in as a user with rights to its instance only, and names a wrong password', async () => {
    await spare().start()
    const plain = new Etcd3({ hosts: spare().url })
    onTestFinished(() => plain.close())
    await plain.role('root').create()
    await (await plain.user('root').create('secret')).addRole('root')
    await (await plain.role('moraine').create()).grant({
      permission: 'Readwrite',
      range: plain.range({ prefix: '/moraine/prod/' }),
    })
    await (await plain.user('moraine').create('secret')).addRole('moraine')
    await plain.auth.authEnable()
    const login = { endpoints: [spare().url], instance: 'prod', user: 'moraine', retryMs: 30_000 }
    const findings = await diagnoseEtcd({ ...login, password: 'secret' }, 'prod')
    expect(findings.filter(({ level }) => level === 'error')).toEqual([])
    await expectFailure(
      open({ ...login, password: 'secret', instance: 'other' }).get('a'),
      'MISCONFIGURED',
      'permission',
    )
    await expectFailure(open({ ...login, password: 'wrong' }).get('a'), 'MISCONFIGURED', 'authentication failed')
    const coordinator = open({ ...login, password: 'secret' })
    await coordinator.commit({ puts: [put('a', '1')] })
    await spare().restart()
    expect(String((await coordinator.get('a'))?.value)).toBe('1')
  })

  it('goes past a proxy that the environment names', async () => {
    let connections = 0
    const proxy = createServer((socket) => {
      connections++
      socket.destroy()
    }).listen(0, LOOPBACK)
    await once(proxy, 'listening')
    onTestFinished(() => void proxy.close())
    onTestFinished(() => void vi.unstubAllEnvs())
    vi.stubEnv('https_proxy', `http://${LOOPBACK}:${(proxy.address() as AddressInfo).port}`)
    for (const name of ['no_proxy', 'no_grpc_proxy']) vi.stubEnv(name, '')
    expect(await open().get('a')).toBeUndefined()
    expect(connections).toBe(0)
  })

  describe('with tokens that carry the revision of its users', () => {
    const signing = useServer(async (dir) => {
      const keyFile = join(dir, 'key')
      await writeFile(keyFile, 'a key that signs tokens')
      return startEtcd(dir, { args: ['--bcrypt-cost=4', `--auth-token=jwt,priv-key=${keyFile},sign-method=HS256`] })
    })

    it('goes on when authentication is switched on, and when a user is added', async () => {
      const hosts = signing().url
      const [plain, root] = [new Etcd3({ hosts }), new Etcd3({ hosts, auth: { username: 'root', password: 'secret' } })]
      for (const client of [plain, root]) onTestFinished(() => client.close())
      const coordinator = open({ endpoints: [hosts], user: 'root', password: 'secret' })
      await coordinator.commit({ puts: [put('before')] })
      await plain.role('root').create()
      await (await plain.user('root').create('secret')).addRole('root')
      await plain.auth.authEnable()
      await coordinator.commit({ puts: [put('between')] })
      await root.user('other').create('secret')
      await coordinator.commit({ conditions: [{ key: 'later', revision: 0 }], puts: [put('later')] })
      expect((await coordinator.list('')).map(({ key }) => key)).toEqual(['before', 'between', 'later'])
    })
  })
})
