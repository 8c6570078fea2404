import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest'
import { Mutation } from '../../src/index.js'
import { systemPorts } from '../../src/platform/cluster/system-ports.js'
import { NatsJournal } from '../../src/platform/nats/journal.js'
import { serverIdentity } from './identities.js'
import { type Frame, LinkProxy } from './link-proxy.js'
import { pinnedClient } from './pinned-client.js'
import { addOne, contents, createSumTable, eventually, logOf, noServices, useCluster, write } from './support.js'

const REFUSED = { code: expect.stringMatching(/^(NOT_SERVING|NO_RESPONDER|FENCED|CLOSED)$/) }
const isAppendOf = (text: string) => (frame: Frame) => frame.subject.includes('.~log.') && frame.bytes.includes(text)
const isReadOf = (log: string) => (frame: Frame) =>
  frame.outgoing && frame.subject.startsWith('$JS.API.') && frame.subject.endsWith(log)

// Each test starts with server a holding every tablet, and b stopped.
describe.skipIf(noServices)('faults on the links of a cluster', () => {
  const world = useCluster({ tservers: 1 })
  let links: Record<'nats' | 'etcdOfA' | 'client', LinkProxy>
  let journal: NatsJournal
  const server = (name: 'a' | 'b') => world().cluster.process(name)
  const idOfA = async () => (await world().db.servers.list()).find(({ name }) => name === 'a')!.id
  const restartA = async () => {
    await server('a').kill()
    await server('a').start()
  }

  beforeAll(async () => {
    const { cluster } = world()
    const [nats, etcdOfA, client] = await Promise.all(
      [cluster.natsUrl, cluster.etcdUrl, cluster.natsUrl].map(LinkProxy.to),
    )
    links = { nats: nats!, etcdOfA: etcdOfA!, client: client! }
    journal = await NatsJournal.open(await serverIdentity(cluster), systemPorts())
    const proxied = { 'instance.nats.servers': links.nats.url }
    await Promise.all([
      cluster.add('tserver', 'a', { ...proxied, 'instance.etcd.endpoints': links.etcdOfA.url }),
      cluster.add('tserver', 'b', proxied),
    ])
    await cluster.process('tserver-1').stop()
  })
  beforeEach(async () => {
    for (const link of Object.values(links)) link.heal()
    server('a').resume()
    await server('a').start()
    await server('b').stop()
    await eventually(async () => expect((await world().db.servers.list()).map(({ name }) => name)).toEqual(['a']))
  })
  afterAll(async () => {
    for (const link of Object.values(links)) link.close()
    await journal.close()
  })

  it('does not replay flushed writes, also after a second kill during recovery', async () => {
    const { cluster, db } = world()
    await createSumTable(db, 'replay')
    for (let count = 0; count < 10; count++) await write(db, 'replay', addOne())
    await write(db, 'replay', new Mutation('x').put('g', 'q', 'doomed'))
    await db.tables.flush('replay')
    const logged = (await logOf(cluster, 'gc')).length
    await write(db, 'replay', new Mutation('x').delete('g', 'q'))
    await db.tables.compact('replay')
    await eventually(async () => expect((await logOf(cluster, 'gc')).slice(logged)).toContain('Collected garbage'))
    await write(db, 'replay', addOne())
    const log = await idOfA()
    await server('a').kill()
    const recovering = links.nats.hold(isReadOf(log))
    await server('b').start()
    await recovering
    await server('b').kill()
    await server('a').start()
    expect(await contents(db, 'replay')).toEqual([['r', '11']])
  })

  it('keeps a tablet offline while its log cannot be read', async () => {
    const { db } = world()
    await db.tables.create('unread')
    const rows = Array.from({ length: 100 }, (_, index) => `row${100 + index}`)
    await write(db, 'unread', ...rows.map((row) => addOne(row)))
    const isRead = isReadOf(await idOfA())
    await server('a').kill()
    let failures = 0
    links.nats.intercept = (frame) => {
      if (!isRead(frame)) return false
      failures++
      // Nobody serves this subject, so NATS fails the request.
      frame.deliver(Buffer.from(frame.bytes.toString('latin1').replace(frame.subject, 'nobody'), 'latin1'))
      return true
    }
    await server('b').start()
    let settled = false
    const scan = contents(db, 'unread').finally(() => {
      settled = true
    })
    await eventually(() => expect(failures).toBeGreaterThan(10))
    expect(settled).toBe(false)
    links.nats.heal()
    expect(await scan).toEqual(rows.map((row) => [row, '1']))
  })

  it('a server woken past its lease acknowledges nothing and serves nothing, even once its log is collected', async () => {
    const { cluster, db } = world()
    await createSumTable(db, 'woken')
    await write(db, 'woken', addOne())
    const stale = await pinnedClient(cluster, db, 'woken')
    await stale.read()
    await stale.write(addOne())
    const held = links.nats.hold(isAppendOf('in-flight'))
    const inFlight = expect(stale.write(addOne('in-flight'))).rejects.toMatchObject(REFUSED)
    const append = await held
    server('a').pause()
    await server('b').start()
    await write(db, 'woken', addOne())
    for (const table of ['woken', 'accumulo.metadata', 'accumulo.root']) await db.tables.flush(table)
    await eventually(async () => expect(await journal.list()).not.toContain(stale.server))
    const queued = [stale.read(), stale.write(addOne())].map((call) => expect(call).rejects.toMatchObject(REFUSED))
    await links.nats.release(append)
    server('a').resume()
    await eventually(async () => expect(await idOfA()).not.toBe(stale.server))
    await stale.giveUp()
    await Promise.all([inFlight, ...queued])
    expect(await journal.list()).not.toContain(stale.server)
    await server('b').kill()
    expect(await contents(db, 'woken')).toEqual([['r', '3']])
  })

  it('counts an append once, and keeps its log, when the reply is lost', async () => {
    const { cluster, db } = world()
    await createSumTable(db, 'lost')
    const logged = (await logOf(cluster, 'a')).length
    let reply: string | undefined
    let dropped = 0
    links.nats.intercept = (frame) => {
      if (frame.outgoing && isAppendOf('unanswered')(frame)) reply ??= frame.reply
      return frame.subject === reply && ++dropped > 0
    }
    await write(db, 'lost', addOne('unanswered'))
    expect(dropped).toBe(1)
    expect(await contents(db, 'lost')).toEqual([['unanswered', '1']])
    expect((await logOf(cluster, 'a')).slice(logged)).not.toContain('takes no more writes')
  })

  it('a server cut off from etcd alone serves nothing stale and changes nothing', async () => {
    const { cluster, db } = world()
    const put = (value: string) => new Mutation('r').put('f', 'q', value)
    await db.tables.create('cut')
    const staleDb = await cluster.connect()
    onTestFinished(() => staleDb.close())
    await write(staleDb, 'cut', put('old'))
    const stale = await pinnedClient(cluster, db, 'cut')
    await stale.read()
    server('a').pause()
    links.etcdOfA.cut()
    await server('b').start()
    server('a').resume()
    await eventually(async () => expect((await db.tables.tablets('cut'))[0]!.server).toMatch(/^b_/))
    await write(db, 'cut', put('new'))
    await expect(stale.read()).rejects.toMatchObject(REFUSED)
    await expect(stale.write(put('stale'))).rejects.toMatchObject(REFUSED)
    expect(await contents(staleDb, 'cut')).toEqual([['r', 'new']])
    await staleDb.tables.compact('cut')
    expect((await db.tables.tablets('cut'))[0]!.server).toMatch(/^b_/)
    expect(await contents(db, 'cut')).toEqual([['r', 'new']])
  })

  it.each([
    ['nothing', async () => {}],
    ['split', () => world().db.tables.addSplits('late_split', ['m'])],
    ['restart', restartA],
  ])('ignores a write that arrives after its writer retried and closed, with %s in between', async (name, between) => {
    const { cluster, db } = world()
    const table = `late_${name}`
    await createSumTable(db, table)
    const client = await cluster.connect({ servers: links.client.url })
    onTestFinished(() => client.close())
    const held = links.client.hold(({ bytes }) => bytes.includes('delayed'))
    await write(client, table, addOne('delayed'))
    await between()
    expect(await contents(db, table)).toEqual([['delayed', '1']])
    const late = await held
    // Sent to whoever has the tablet now, which is harder on the store than its old address.
    const subject = `moraine.mini.~by._INBOX_local.public.member.${(await db.tables.tablets(table))[0]!.server}`
    const redirected = Buffer.from(late.bytes.toString('latin1').replace(late.subject, subject), 'latin1')
    await links.client.release({ ...late, deliver: () => late.deliver(redirected) })
    expect(await contents(db, table)).toEqual([['delayed', '1']])
  })
})
