import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { connect } from 'node:tls'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { startConfiguredProxy } from '../../../src/proxy/configured.js'
import { insideOf, volumesOnly } from '../../../src/proxy/directories.js'
import { readProxyProperties } from '../../../src/proxy/properties.js'
import { makeCertificates } from '../../support/certificates.js'
import { useFolder } from '../../support/folders.js'
import { b, type Client, clientAt, clientOn, METHODS, openRig, PASSWORD, put, type Rig } from './support.js'

const DENIED = /^AccumuloSecurityException/
const folder = useFolder()
let rig: Rig
let c: Client
let root: Buffer

beforeAll(async () => {
  rig = await openRig()
  const proxy = await rig.proxy()
  expect(proxy.host).toBe('127.0.0.1')
  c = await proxy.client()
  root = await c.login()
  await rig.db.tables.create('t')
  await rig.db.users.create('ann', 'secret')
})
afterAll(() => rig.close())

async function startFrom(text: string) {
  writeFileSync(folder('proxy.properties'), `port=0\n${text}`)
  return startConfiguredProxy(await readProxyProperties(folder('proxy.properties')), {}, () => {})
}

test('a wrong, empty or missing password is refused', async () => {
  await expect(c.login('root', 'wrong')).rejects.toThrow(/^AccumuloSecurityException.*BAD_CREDENTIALS/)
  await expect(c.login('root', '')).rejects.toThrow(/no empty password.*passwd/)
  await expect(c.call('login', 'root')).rejects.toThrow(DENIED)
})

test('every method that takes a login refuses a missing or altered one', async () => {
  const altered = Buffer.from(root)
  altered[altered.length - 3]! ^= 1
  expect(root.includes(PASSWORD)).toBe(false)
  const guarded = [...METHODS].filter(([, { args }]) => args[0]?.name === 'login')
  expect(guarded).toHaveLength(86)
  for (const [name, { args }] of guarded) {
    const rest = args.slice(1).map(({ type }) => (type.kind === 'string' ? 't' : undefined))
    for (const token of [undefined, altered])
      await expect(c.call(name, token, ...rest), name).rejects.toThrow('PERMISSION_DENIED')
  }
})

test("calls have the user's own permissions, and a token ends with its password", async () => {
  const ann = await c.login('ann', 'secret')
  await expect(c.call('deleteTable', ann, 't')).rejects.toThrow(DENIED)
  await expect(c.call('changeLocalUserPassword', ann, 'root', b('mine'))).rejects.toThrow(DENIED)
  await expect(c.call('updateAndFlush', ann, 't', [put('a')])).rejects.toThrow(/^MutationsRejected.*PERMISSION_DENIED/)
  const conditional = { conditions: [{ column: {} }], updates: put('a')[1] }
  await expect(c.call('updateRowConditionally', ann, 't', b('a'), conditional)).rejects.toThrow(DENIED)
  await expect(c.call('nextK', await c.call('createScanner', ann, 't'), 1)).rejects.toThrow(DENIED)
  await c.call('grantTablePermission', root, 'ann', 't', 'READ')
  expect((await c.call('nextK', await c.call('createScanner', ann, 't'), 1)).results).toEqual([])

  await c.call('changeLocalUserPassword', ann, 'ann', b('changed'))
  await expect(c.call('listNamespaces', ann)).rejects.toThrow(DENIED)
  expect(await c.call('tableExists', await c.login('ann', 'changed'), 't')).toBe(true)
})

test('a token works on another proxy only if they share tokenSecret', async () => {
  const tokenSecret = 'x'.repeat(32)
  const [first, second] = [
    await (await rig.proxy({ tokenSecret })).client(),
    await (await rig.proxy({ tokenSecret })).client(),
  ]
  const token = await first.login()
  expect(await second.call('tableExists', token, 't')).toBe(true)
  await expect(c.call('listNamespaces', token)).rejects.toThrow(DENIED)
})

test('the shared secret acts as its one user', async () => {
  await rig.db.users.create('app', 'secret')
  const sharedSecret = { secret: 'open sesame', user: 'app', password: 'secret' }
  const client = await (await rig.proxy({ sharedSecret })).client()
  expect(await client.call('tableExists', b('open sesame'), 't')).toBe(true)
  await expect(client.call('deleteTable', b('open sesame'), 't')).rejects.toThrow('for user app')
  await expect(client.call('listNamespaces', b('open'))).rejects.toThrow(
    /^AccumuloSecurityException.*PERMISSION_DENIED/,
  )
  await expect(rig.proxy({ sharedSecret: { ...sharedSecret, password: 'wrong' } })).rejects.toThrow('BAD_CREDENTIALS')
})

test("not even root reaches the machine's folders", async () => {
  const [allowed, outside] = [folder('transfer'), folder('transfer-not')]
  for (const each of [allowed, outside]) mkdirSync(each)
  symlinkSync(outside, join(allowed, 'link'))
  await rig.db.tables.create('off')
  await rig.db.tables.offline('off')
  const confined = await (await rig.proxy({ directories: insideOf(allowed) })).client()
  for (const [client, token] of [
    [c, root],
    [confined, await confined.login()],
  ] as const) {
    for (const path of [outside, `file://${outside}`, '../transfer-not', 'link', 'link/new']) {
      await expect(client.call('exportTable', token, 'off', path)).rejects.toThrow(DENIED)
      await expect(client.call('importTable', token, 'new', path)).rejects.toThrow(DENIED)
      await expect(client.call('importDirectory', token, 't', path, '')).rejects.toThrow(DENIED)
      await expect(client.call('importDirectory', token, 't', 'in', path)).rejects.toThrow(DENIED)
    }
  }
  expect(readdirSync(outside)).toEqual([])
  await expect(volumesOnly(outside)).rejects.toThrow('volumes')
})

test('TLS, with a certificate asked of the client', async () => {
  const { at } = makeCertificates(folder('tls'))
  const tls = 'tlsCertificate=tls/host.crt\ntlsKey=tls/host.key\ntlsClientAuthority=tls/ca.pem'
  const proxy = await startFrom(`useMockInstance=true\nrootPassword=${PASSWORD}\n${tls}`)
  try {
    const place = { host: '127.0.0.1', port: proxy.port, ca: readFileSync(at('ca.pem')) }
    await expect((await clientAt(proxy.port)).login()).rejects.toThrow()
    await expect(clientOn(connect(place)).login()).rejects.toThrow('Disconnected')
    const client = clientOn(
      connect({ ...place, cert: readFileSync(at('host.crt')), key: readFileSync(at('host.key')) }),
    )
    expect(await client.call('listLocalUsers', await client.login())).toEqual(['root'])
  } finally {
    await proxy.close()
  }
})

test.each([
  ['instance=test\nzookeepers=localhost:2181', 'clientConfig takes the place of zookeepers'],
  ['useMockInstance=true', 'needs rootPassword'],
  ['useMockInstance=true\nrootPassword=', 'line 3: rootPassword must be some text'],
  ['dataDir=d\nrootPassword=x', 'only for a store in memory'],
  ['datadir=d', 'dataDir'],
  ['sharedSecret=x', 'go together'],
  ['tlsKey=k', 'needs both'],
  ['dataDir=d\ntransferDir=missing', 'Cannot read transferDir'],
  ['protocolFactory=org.apache.thrift.protocol.TJSONProtocol$Factory', 'compact or the binary'],
])('the properties %j are refused', async (text, message) => {
  await expect(startFrom(text)).rejects.toThrow(message)
})
