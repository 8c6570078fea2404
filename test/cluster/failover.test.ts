import { beforeEach, describe, expect, it } from 'vitest'
import { runCli } from '../support/cli.js'
import { Counters, eventually, hostsOf, logOf, noServices, useCluster } from './support.js'

describe.skipIf(noServices)('while a client keeps adding to counters, each sum ends exact', () => {
  const world = useCluster({ tservers: 3 })
  const servers = () => world().cluster.names.filter((name) => name !== 'nats' && name !== 'etcd')
  const startAll = () => Promise.all(world().cluster.names.map((name) => world().cluster.process(name).start()))
  beforeEach(async () => void (await startAll()))

  it('through kill -9 of a tablet server, and tablets are balanced again when it returns', async () => {
    const { cluster, db } = world()
    const counters = await Counters.start(db, 'killed')
    const evenly = ['tserver-1', 'tserver-1', 'tserver-2', 'tserver-2', 'tserver-3', 'tserver-3']
    await eventually(async () => expect((await hostsOf(db, 'killed')).sort()).toEqual(evenly))
    const [root] = await hostsOf(db, 'accumulo.root')
    const victim = evenly.find((name) => name !== root)!
    await cluster.process(victim).kill()
    await counters.flowing()
    expect(await hostsOf(db, 'killed')).not.toContain(victim)
    await cluster.process(victim).start()
    await eventually(async () => expect((await hostsOf(db, 'killed')).sort()).toEqual(evenly))
    await counters.expectExact()
  })

  it("through kill -9 of the root tablet's server", async () => {
    const { cluster, db } = world()
    const counters = await Counters.start(db, 'root')
    const [root] = await hostsOf(db, 'accumulo.root')
    await cluster.process(root!).kill()
    await db.tables.addSplits('root', ['bb'])
    expect(await hostsOf(db, 'accumulo.root')).not.toEqual([root])
    await counters.expectExact()
  })

  it('through kill -9 of the master and a tablet server together, when a standby takes over', async () => {
    const { cluster, db } = world()
    const counters = await Counters.start(db, 'master')
    await cluster.add('master', 'standby')
    const [victim] = await hostsOf(db, 'master')
    await Promise.all([cluster.process('master').kill(), cluster.process(victim!).kill()])
    await db.tables.create('after_master')
    expect(await logOf(cluster, 'standby')).toContain('This master now leads')
    await counters.expectExact()
  })

  it('through SIGSTOP past the lease and SIGCONT, after which the server joins as a new incarnation', async () => {
    const { cluster, db } = world()
    const counters = await Counters.start(db, 'paused')
    const [victim] = await hostsOf(db, 'paused')
    const incarnations = async () => (await db.servers.list()).filter(({ name }) => name === victim).map(({ id }) => id)
    const before = await incarnations()
    cluster.process(victim!).pause()
    await eventually(async () => expect(await incarnations()).toEqual([]))
    await counters.flowing()
    cluster.process(victim!).resume()
    await eventually(async () => expect(await incarnations()).toHaveLength(1))
    expect(await incarnations()).not.toEqual(before)
    await counters.expectExact()
  })

  it.each(['nats', 'etcd'])('through kill -9 and a restart of %s', async (name) => {
    const { cluster, db } = world()
    const counters = await Counters.start(db, name)
    await cluster.process(name).kill()
    await cluster.process(name).start()
    await db.tables.flush(name)
    await counters.expectExact()
  })

  it('through an outage of etcd that costs every server its lease', async () => {
    const { cluster, db } = world()
    const counters = await Counters.start(db, 'outage')
    const before = await Promise.all(servers().map((name) => logOf(cluster, name)))
    await cluster.process('etcd').kill()
    for (const [at, name] of servers().entries()) {
      await eventually(async () => expect((await logOf(cluster, name)).slice(before[at]!.length)).toContain('failed'))
    }
    await cluster.process('etcd').start()
    await counters.expectExact()
  })

  it('through kill -9 and a restart of everything', async () => {
    const { cluster, db } = world()
    const counters = await Counters.start(db, 'everything')
    await Promise.all(cluster.names.map((name) => cluster.process(name).kill()))
    await startAll()
    await counters.expectExact()
  })

  it('through admin stop and SIGTERM, which end a server with code 0', async () => {
    const { cluster, db } = world()
    const counters = await Counters.start(db, 'stopped')
    const stopped = await runCli([
      'admin',
      'stop',
      'tserver-1',
      '--config-file',
      cluster.configFile,
      '-p',
      `file:${cluster.dir}/root-password`,
    ])
    expect(stopped).toMatchObject({ status: 0, stdout: 'Stopped tserver-1.\n' })
    await cluster.process('tserver-2').stop(90_000)
    expect([await cluster.process('tserver-1').exited(), await cluster.process('tserver-2').exited()]).toEqual([0, 0])
    await counters.expectExact()
    expect(new Set(await hostsOf(db, 'stopped'))).toEqual(new Set(['tserver-3']))
  })
})
