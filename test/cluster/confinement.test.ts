import { randomBytes } from 'node:crypto'
import { readFile, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { connect as connectPlain, headers, type Msg, nkeys } from 'nats'
import { describe, expect, it, onTestFinished } from 'vitest'
import { loadClientSettings, readClientFile } from '../../src/config/client.js'
import { Mutation } from '../../src/index.js'
import { startNats } from '../../src/mini/services.js'
import type { NatsSettings } from '../../src/platform/cluster/settings.js'
import { systemPorts } from '../../src/platform/cluster/system-ports.js'
import { NatsBus } from '../../src/platform/nats/bus.js'
import { diagnoseConfinement } from '../../src/platform/nats/confinement.js'
import { runCli } from '../support/cli.js'
import { useFolder } from '../support/folders.js'
import { currentNatsBinary } from '../support/nats-cluster.js'
import { available } from '../support/services.js'
import { serverIdentity } from './identities.js'
import { contents, noServices, useCluster, write } from './support.js'

const patient = { timeout: 60_000 }
const settingsIn = async (file: string) => (await loadClientSettings(await readClientFile(file), {})).nats

/** A client that does not use our library. */
async function plainClient({ servers, user, password, inboxPrefix }: NatsSettings) {
  const nats = await connectPlain({ servers: [...servers], user, pass: password, inboxPrefix })
  onTestFinished(() => nats.close())
  const heard: Msg[] = []
  const refused: string[] = []
  const listen = async (subject: string, queue?: string) => {
    nats.subscribe(subject, {
      queue,
      callback: (error, message) => void (error ? refused.push(subject) : heard.push(message)),
    })
    await nats.flush()
  }
  return { nats, heard, refused, listen }
}

describe.skipIf(noServices)("a plain NATS client with a client's credentials", () => {
  const world = useCluster({ tservers: 1 })
  const identity = async (name: string) => settingsIn(await world().cluster.addIdentity(name))

  it("hears no other client's replies, no request and no journal record", async () => {
    const { cluster } = world()
    const mallory = await plainClient(await identity('mallory'))
    const subjects = ['>', '*.>', '_INBOX.>', '_INBOX_alice.>', 'moraine.mini.~log.>', 'moraine.mini.~by.>', '$JS.>']
    for (const subject of subjects) await mallory.listen(subject)
    const served = ['*', '_INBOX_mallory'].map((caller) => `moraine.mini.~by.${caller}.public.directory`)
    for (const subject of served) await mallory.listen(subject, 'moraine')
    await using alice = await cluster.connect({ configFile: await cluster.addIdentity('alice') })
    const value = randomBytes(1_500_000).toString('hex')
    await alice.tables.create('private')
    await write(alice, 'private', new Mutation('r').put('f', 'q', value))
    expect((await contents(alice, 'private'))[0]![1] === value).toBe(true)
    await mallory.nats.flush()
    expect([mallory.refused, mallory.heard]).toEqual([[...subjects, ...served], []])
  })

  it('can send to the public subjects in its own name, and nowhere else', async () => {
    const { nats } = await plainClient(await identity('mallory'))
    await nats.request('moraine.mini.~by._INBOX_mallory.public.directory', '', patient)
    for (const subject of [
      'moraine.mini.~by._INBOX_mallory.internal.member.a',
      'moraine.mini.~by._INBOX_alice.public.directory',
      'moraine.mini.~by._INBOX.public.directory',
      'moraine.mini.internal.cluster-stopped',
      'moraine.mini.~log.a',
      '_INBOX_alice.a.1',
      '_INBOX.a.1',
      '$JS.API.STREAM.NAMES',
    ]) {
      await expect(nats.request(subject, '', patient)).rejects.toThrow(/Permissions Violation/i)
    }
  })

  it("cannot steer a reply, nor fetch the chunks of another's", async () => {
    const server = await serverIdentity(world().cluster)
    const bus = await NatsBus.open(server, systemPorts())
    onTestFinished(() => bus.close())
    await bus.serve('public.large', async () => Buffer.alloc(1_500_000))
    const [alice, mallory] = [await plainClient(await identity('alice')), await plainClient(await identity('mallory'))]
    const witness = await plainClient(server)
    const targets = [
      '_INBOX_alice.steered',
      '_INBOX_mallory2.steered',
      '_INBOX.steered',
      'moraine.mini.internal.steered',
    ]
    for (const target of targets) await witness.listen(target)
    const subjectOf = (name: string) => `moraine.mini.~by._INBOX_${name}.public.large`
    const transferOf = async (name: string, { nats }: typeof alice) =>
      (await nats.request(subjectOf(name), '', patient)).headers!.get('Moraine-Transfer')
    const own = `${subjectOf('mallory')}.~${await transferOf('mallory', mallory)}`
    for (const reply of targets)
      for (const subject of [subjectOf('mallory'), own]) mallory.nats.publish(subject, '', { reply })

    const transfer = await transferOf('alice', alice)
    const next = { ...patient, headers: headers() }
    next.headers.set('Moraine-Offset', '1400000')
    await expect(mallory.nats.request(`${subjectOf('mallory')}.~${transfer}`, '', next)).rejects.toThrow('503')
    await expect(mallory.nats.request(`${subjectOf('alice')}.~${transfer}`, '', next)).rejects.toThrow(/Permissions/i)
    expect((await alice.nats.request(`${subjectOf('alice')}.~${transfer}`, '', next)).data).toHaveLength(100_000)
    await witness.nats.flush()
    expect(witness.heard).toEqual([])
  })

  it('is found confined by doctor, which warns of one that is not', async () => {
    const { dir, configFile } = world().cluster
    const { servers, user, password } = await serverIdentity(world().cluster)
    const loose = join(dir, 'loose.conf')
    await writeFile(
      loose,
      `instance.nats.servers=${servers}\ninstance.nats.user=${user}\ninstance.nats.password=${password}`,
    )
    const files = ['--site-file', join(dir, 'site.conf'), '--config-file', configFile, '--config-file', loose]
    const { stdout } = await runCli(['doctor', ...files])
    expect(stdout).toMatch(/ok +NATS refuses a client without credentials/)
    expect(stdout).toMatch(/ok +The client of \S+client.conf is confined/)
    expect(stdout).toMatch(/warning +The client of \S+loose.conf is not confined. It can read other .* JetStream API/)
    expect(stdout).not.toContain(password)
  })
})

describe.skipIf(!available.nats)('NATS identities', () => {
  const folder = useFolder()
  const start = async (name: string, options = {}) => {
    const nats = await startNats(folder(name), options)
    onTestFinished(() => nats.kill())
    return nats
  }

  it('nats-config keeps passwords, drops a deleted client, and writes what the newest NATS at hand enforces', async () => {
    const at = (name: string) => folder('ids', name)
    const generate = (...flags: string[]) =>
      runCli(['nats-config', '--dir', at(''), '--instance', 'i', '--servers', 'x', ...flags])
    const { stdout } = await generate('--client', 'web', '--client', 'old')
    const [web, old] = [await settingsIn(at('web.client.conf')), await settingsIn(at('old.client.conf'))]
    await rm(at('old.client.conf'))
    await generate('--client', 'new')
    expect(stdout + (await readFile(at('nats-users.conf'), 'utf8'))).not.toContain(web.password)
    expect((await stat(at('web.client.conf'))).mode & 0o777).toBe(0o600)
    expect(await generate('--client', 'a.>')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("client's name"),
    })

    const settingsOfServer = async () =>
      (await loadClientSettings(await readClientFile(at('server.conf')), { 'instance.nats.servers': 'x' })).nats
    const config = 'include "../ids/nats-users.conf"'
    const servers = [(await start('confined', { config, binary: currentNatsBinary })).url]
    const clients = new Map(Object.entries({ web: { ...web, servers }, old: { ...old, servers } }))
    expect(await diagnoseConfinement('i', { ...(await settingsOfServer()), servers }, clients)).toMatchObject([
      { level: 'ok' },
      { level: 'ok' },
      { level: 'error', message: expect.stringContaining('does not accept the credentials') },
    ])
  })

  it('doctor warns of a NATS that is open to all', async () => {
    expect(await diagnoseConfinement('i', { servers: [(await start('open')).url] }, new Map())).toMatchObject([
      { level: 'warning', message: expect.stringMatching(/without credentials is not confined.*read the journal/) },
      { level: 'warning', message: expect.stringContaining('--config-file') },
    ])
  })

  it('a credentials file logs in', async () => {
    const key = nkeys.createUser()
    const { url } = await start('nkey', { config: `authorization { users: [{ nkey: ${key.getPublicKey()} }] }` })
    const open = async (seed: Uint8Array) => {
      const file = folder('user.creds')
      const block = (name: string, text: unknown) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n\n`
      await writeFile(file, block('NATS USER JWT', 'unused') + block('USER NKEY SEED', Buffer.from(seed)))
      const { nats } = await loadClientSettings(
        { 'instance.nats.servers': url, 'instance.nats.credentials.file': file },
        {},
      )
      await (await NatsBus.open({ ...nats, instance: 'i' }, systemPorts())).close()
    }
    await open(key.getSeed())
    await expect(open(nkeys.createUser().getSeed())).rejects.toThrow('does not accept the credentials')
  })
})
