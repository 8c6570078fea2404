// Tokens, passwords and the secret, as seen by a client that writes its own messages.
import { expect, test } from 'vitest'
import { decodeFrame, encodeFrame } from '../../../src/base/frame.js'
import { CONNECTION } from '../../../src/client/connection.js'
import { type Database, Mutation } from '../../../src/index.js'
import { CatalogStore } from '../../../src/metadata/catalog-store.js'
import {
  CLUSTER_STOPPED_SUBJECT,
  DIRECTORY_SUBJECT,
  internalSubject,
  publicSubject,
} from '../../../src/protocol/subjects.js'
import { changeSecret } from '../../../src/runtime/change-secret.js'
import { CALL_RULES } from '../../../src/security/call-rules.js'
import { Caller } from '../../../src/security/caller.js'
import { enforce } from '../../../src/security/rule.js'
import { InstanceSecret } from '../../../src/security/secret.js'
import { failsWith, put, read, write } from '../../api/support.js'
import { portsOf } from '../world/ports.js'
import { manyRows, type Stage, scenario } from './stage.js'

const READ = { table: 't', permission: 'READ' } as const
const LIFETIME = { site: { 'instance.security.token.lifetime': '5s' } }

function rawClient({ cluster }: Stage) {
  const { bus } = cluster.client().db[CONNECTION].ports
  const send = async (subject: string, header: object) =>
    decodeFrame(await bus.request(subject, encodeFrame(header, []), { timeoutMs: 5000 })).header as ReturnType<
      typeof JSON.parse
    >
  const logIn = (user: string, password: string, earlier?: string, subject = DIRECTORY_SUBJECT) =>
    send(subject, { call: 'logIn', value: { user, password, earlier } })
  const ask = async (subject: string, token: string | undefined, call: string, value: object = {}) =>
    (await send(subject, { call, token, user: '!SYSTEM', value })).error?.code ?? 'served'
  const idOf = (name: string) => cluster.memberIds().find((id) => id.startsWith(name))!
  return { bus, send, logIn, ask, idOf }
}

async function reader(stage: Stage): Promise<Database> {
  await stage.createTable()
  await stage.db.users.create('ann', 'ann password')
  await stage.db.users.grant('ann', READ)
  return stage.db.login('ann', 'ann password')
}

test('missing, forged, expired and stale tokens are refused by every server', () =>
  scenario(async (stage) => {
    await reader(stage)
    const { logIn, ask, idOf } = rawClient(stage)
    const everywhere = async (token?: string) => [
      ...new Set([
        await ask(DIRECTORY_SUBJECT, token, 'listTables'),
        await ask(publicSubject(idOf('tserver1')), token, 'ping'),
        await ask(publicSubject(idOf('tserver2')), token, 'ping'),
      ]),
    ]
    const token: string = (await logIn('ann', 'ann password')).value
    expect(await everywhere(token)).toEqual(['served'])
    const [version, name, serial, expiry, signature] = token.split('.')
    const asRoot = [version, Buffer.from('root').toString('base64url'), 0, expiry, signature].join('.')
    const later = [version, name, serial, `${expiry}0`, signature].join('.')
    for (const forged of [undefined, '', '.', asRoot, later, token.slice(0, -1), token.replace(signature!, '')])
      expect(await everywhere(forged)).toEqual(['BAD_TOKEN'])
    await stage.world.sleep(5001)
    expect(await everywhere(token)).toEqual(['BAD_TOKEN'])

    const { users } = stage.db
    const recreate = () => users.drop('ann').then(() => users.create('ann', 'ann password'))
    for (const end of [() => users.changePassword('ann', 'ann password'), recreate]) {
      const current: string = (await logIn('ann', 'ann password')).value
      expect(await everywhere(current)).toEqual(['served'])
      await end()
      expect(await everywhere(current)).toEqual(['BAD_TOKEN'])
    }
  }, LIFETIME))

test('not even root can do what only servers may', () =>
  scenario(async (stage) => {
    await stage.createTable()
    const { db, world, cluster } = stage
    const { bus, logIn, ask, idOf } = rawClient(stage)
    const token: string = (await logIn('root', 'root password')).value
    const [inside, outside] = [internalSubject(idOf('tserver1')), publicSubject(idOf('tserver1'))]
    expect(await ask(inside, cluster.secret.proofFor(inside), 'filesInUse')).toBe('served')
    for (const proof of [
      '!SYSTEM',
      new InstanceSecret('another secret').proofFor(inside),
      cluster.secret.proofFor(outside),
    ])
      expect(await ask(inside, proof, 'filesInUse')).toBe('BAD_CREDENTIALS')
    expect((await logIn('!SYSTEM', 'the simulated secret')).error.code).toBe('BAD_CREDENTIALS')
    expect(await ask(inside, token, 'filesInUse')).toBe('PERMISSION_DENIED')
    expect(await ask(inside, token, 'stopServer', { now: true })).toBe('PERMISSION_DENIED')
    expect(await ask(internalSubject(idOf('master1')), token, 'requestSplits', [])).toBe('PERMISSION_DENIED')
    const round = { writer: 'w', sequence: 1, startedAt: 0 }
    expect(await ask(outside, token, 'write', { round, attempt: 1, tablets: [] })).toBe('served')
    expect(await ask(outside, token, 'write', { round, attempt: 2, tablets: [], guard: [] })).toBe('PERMISSION_DENIED')

    await db.users.grant('root', { table: 'accumulo.metadata', permission: 'WRITE' })
    await failsWith(write(db, 'accumulo.metadata', [put('r')]), 'PERMISSION_DENIED', 'Only servers')
    const iterators = [{ name: 'v', priority: 1, className: 'ageoff', options: { ttl: '1' } }]
    await failsWith(db.tables.compact('accumulo.metadata', { iterators }), 'PERMISSION_DENIED', 'Only servers')

    const members = cluster.memberIds()
    for (const payload of ['', token]) bus.publish(CLUSTER_STOPPED_SUBJECT, Buffer.from(payload))
    await world.sleep(1000)
    expect(cluster.memberIds()).toEqual(members)
  }))

test('what has no rule is refused, even to a server', () => {
  for (const name of ['novel', 'toString'])
    expect(() => enforce(CALL_RULES, name, Caller.server(undefined as never), {})).toThrow(/declares no permission/)
})

test('an outcome is told to its submitter and to administrators only', () =>
  scenario(async (stage) => {
    await reader(stage)
    await stage.db.users.create('bob', 'bob password')
    await stage.db.users.grant('ann', { system: 'CREATE_NAMESPACE' })
    const { logIn, ask, idOf } = rawClient(stage)
    const master = publicSubject(idOf('master1'))
    const as = async (user: string, call: string, value: object) =>
      ask(master, (await logIn(user, `${user} password`)).value, call, value)
    const startedAt = Math.floor(stage.world.clock.now())
    const submission = {
      id: 'mine',
      startedAt,
      operation: 'createNamespace',
      arguments: { namespace: 'n', properties: {} },
    }
    expect(await as('ann', 'submitOperation', submission)).toBe('served')
    for (const [user, outcome] of Object.entries({ bob: 'PERMISSION_DENIED', ann: 'served', root: 'served' })) {
      expect(await as(user, 'awaitOperation', { id: 'mine' })).toBe(outcome)
      expect(await as(user, 'submitOperation', submission)).toBe(outcome)
    }
  }))

test('guessing is slowed alike for real and missing users, and locks nobody out', () =>
  scenario(async (stage) => {
    const ann = await reader(stage)
    const { logIn, idOf } = rawClient(stage)
    const server = publicSubject(idOf('tserver1'))
    const earlier: string = (await logIn('ann', 'ann password')).value
    const guesses = async (user: string) => {
      const errors: string[] = []
      for (let guess = 0; guess < 8; guess++)
        errors.push(JSON.stringify((await logIn(user, 'guess', undefined, server)).error).replace(user, ''))
      return errors
    }
    const [missing, real] = [await guesses('eve'), await guesses('ann')]
    expect(real).toEqual(missing)
    expect(real.map((error) => JSON.parse(error).code)).toEqual([
      ...Array(5).fill('BAD_CREDENTIALS'),
      'BUSY',
      'BUSY',
      'BUSY',
    ])
    expect((await logIn('ann', 'ann password', undefined, server)).error.code).toBe('BUSY')
    expect((await logIn('ann', 'ann password', earlier, server)).value).toBeTypeOf('string')
    await stage.world.sleep(4000)
    expect((await logIn('ann', 'ann password', undefined, server)).value).toBeTypeOf('string')

    const flood = await Promise.all(Array.from({ length: 100 }, (_, at) => logIn(`u${at}`, 'guess', undefined, server)))
    expect(flood.filter(({ error }) => error.code === 'BAD_CREDENTIALS').length).toBeLessThan(20)
    expect(await read(ann, 't')).toEqual([])
  }))

test('a client renews its token by itself, though the clocks differ by more than its life', () =>
  scenario(async (stage) => {
    const ann = await reader(stage)
    await stage.add(1)
    stage.cluster.process(stage.owner()!).skewMs = 60_000
    stage.cluster.process('client1').skewMs = -3_600_000
    for (let round = 0; round < 3; round++) {
      expect(await read(ann, 't')).toEqual(['r=1'])
      await stage.world.sleep(6000)
    }
  }, LIFETIME))

test.each([
  ['PERMISSION_DENIED', (db: Database) => db.users.revoke('ann', READ)],
  ['BAD_AUTHORIZATIONS', (db: Database) => db.users.setAuthorizations('ann', [])],
  ['BAD_CREDENTIALS', (db: Database) => db.users.drop('ann')],
  ['BAD_CREDENTIALS', (db: Database) => db.users.changePassword('ann', 'other')],
])('an open scan ends with %s', (code, end) =>
  scenario(async (stage) => {
    const ann = await reader(stage)
    await stage.db.settings.set({ 'table.scan.max.memory': '100' }, { table: 't' })
    await Promise.all(['a', 'b'].map((each) => stage.db.users.addAuthorizations('ann', [each])))
    // A page is at least one batch, and the client reads some pages ahead.
    await stage.write(manyRows(5000).mutations)
    const cells = ann.scan('t', { authorizations: ['a', 'b'] })[Symbol.asyncIterator]()
    await cells.next()
    await end(stage.db)
    const drain = async () => {
      while (!(await cells.next()).done);
    }
    await failsWith(drain(), code)
  }),
)

test("no password reaches the coordinator or a log, and only servers see the metadata's record of writers", () => {
  const trace: string[] = []
  return scenario(
    async (stage) => {
      const { db, world } = stage
      const stored: string[] = []
      world.coordinator.watch(
        '',
        () => void world.coordinator.list('').then((all) => stored.push(...all.map(({ value }) => `${value}`))),
      )
      const ann = await reader(stage)
      await ann.users.changePassword('ann', 'second password')
      await failsWith(db.login('second password', 'ann'), 'BAD_CREDENTIALS')
      expect(stored.join()).toContain('changePassword')
      expect(trace.join()).toContain('A password was refused')
      expect([...stored, ...trace.filter((line) => line.includes(' LOG '))].join()).not.toMatch(
        /(ann|second|root) password|simulated secret/,
      )

      await stage.write([new Mutation('r').put('f', 'q', '1')])
      await db.tables.flush('t')
      const columns = (await db.scan('accumulo.metadata').toArray()).map((cell) => `${cell.family}:${cell.qualifier}`)
      expect(columns).toContain('srv:rev')
      expect(columns).not.toContain('srv:writers')
      await failsWith(db.users.setAuthorizations('root', ['!SYSTEM']), 'INVALID_ARGUMENT')
    },
    { trace },
  )
})

test('the secret changes only on a stopped cluster, by one who knows it, and clients carry on', () =>
  scenario(async (stage) => {
    const { cluster } = stage
    await stage.createTable()
    await stage.add(1)
    const ports = portsOf(cluster.process('operator'))
    const [old, next] = [cluster.secret, new InstanceSecret('the next secret')]
    await failsWith(changeSecret(ports, old, next), 'LOCKED')
    cluster.downtimeMs = () => undefined
    for (const name of cluster.servers.keys()) stage.crash(name)
    await stage.world.sleep(2000)
    await failsWith(changeSecret(ports, next, old), 'MISCONFIGURED')
    await changeSecret(ports, old, next)
    const { system } = await new CatalogStore(ports.coordinator, {}).read()
    expect(() => old.requireMatch(system)).toThrow(/not the secret/)
    cluster.secret = next
    for (const name of [...cluster.servers.keys()]) cluster.start(name)
    expect(await stage.read()).toEqual(['r=1'])
    for (const weak of ['', 'DEFAULT', ' '.repeat(9)]) expect(() => new InstanceSecret(weak)).toThrow(/instance.secret/)
  }))
