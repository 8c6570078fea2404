import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import { readPropertiesFile } from '../../src/config/site-file.js'
import { connect } from '../../src/index.js'
import { freePorts, LOOPBACK } from '../../src/mini/free-ports.js'
import { MiniCluster } from '../../src/mini/index.js'
import { startNats } from '../../src/mini/services.js'
import { CLI_PATH, runCli } from '../support/cli.js'
import { useFolder } from '../support/folders.js'
import {
  addOne,
  Counters,
  contents,
  eventually,
  hostsOf,
  isAlive,
  logOf,
  noServices,
  useCluster,
  write,
} from './support.js'

describe.skipIf(noServices)('moraine mini', () => {
  const folder = useFolder()

  async function startMini() {
    const dir = folder()
    const configFile = join(dir, 'client.conf')
    const mini = spawn(process.execPath, [CLI_PATH, 'mini', '--dir', dir, '--tservers', '2', '-p', 'secret'])
    onTestFinished(() => void mini.kill('SIGKILL'))
    const exit = once(mini, 'close').then(([code]) => code)
    expect(String(await Promise.race([once(mini.stdout, 'data'), once(mini.stderr, 'data')]))).toContain('is ready')
    const pids: Record<string, number> = {}
    for (const name of await readdir(join(dir, 'run')))
      pids[name] = Number(await readFile(join(dir, 'run', name), 'utf8'))
    const db = await connect({ configFile, user: 'root', password: 'secret' })
    onTestFinished(() => db.close())
    const expectNoProcess = () => eventually(() => expect(Object.values(pids).filter(isAlive)).toEqual([]))
    return { dir, configFile, mini, exit, pids, db, expectNoProcess }
  }

  it('does not overwrite settings that it did not write', async () => {
    const dir = folder('foreign')
    await mkdir(dir)
    await writeFile(join(dir, 'site.conf'), 'instance.name=prod')
    await expect(MiniCluster.start({ dir })).rejects.toThrow(/site.conf was not written by a mini cluster/)
    expect(await readFile(join(dir, 'site.conf'), 'utf8')).toBe('instance.name=prod')
  })

  it('can do without a tracer', async () => {
    const dir = folder('untraced')
    await expect(MiniCluster.start({ dir, tracer: 'no' })).rejects.toThrow('tracer must be true or false')
    const cluster = await MiniCluster.start({ dir, tservers: 1, tracer: false })
    onTestFinished(() => cluster.kill())
    expect(cluster.names).toEqual(['nats', 'etcd', 'master', 'gc', 'tserver-1'])
  })

  it('can keep its processes in the session of its program', async () => {
    const dir = folder('attached')
    const groupOf = (pid) =>
      execFileSync('ps', ['-o', 'pgid=', '-p', String(pid)])
        .toString()
        .trim()
    await expect(MiniCluster.start({ dir, detached: 'no' })).rejects.toThrow('detached must be true or false')
    const cluster = await MiniCluster.start({ dir, tservers: 1, tracer: false, detached: false })
    onTestFinished(() => cluster.kill())
    for (const name of cluster.names) expect(groupOf(cluster.process(name).pid), name).toBe(groupOf(process.pid))
  })

  it('leaves nothing to recover and no process behind, however it is stopped', async () => {
    const written = new Map<string, string[][]>()
    const stops: Record<string, (run: Awaited<ReturnType<typeof startMini>>) => unknown> = {
      interrupt: ({ mini }) => mini.kill('SIGINT'),
      stopAll: async ({ configFile }) =>
        expect(await runCli(['admin', 'stopAll', '--config-file', configFile, '-p', 'secret'])).toMatchObject({
          status: 0,
        }),
    }
    for (const [table, stop] of Object.entries(stops)) {
      const run = await startMini()
      const counters = await Counters.start(run.db, table)
      await counters.expectExact()
      written.set(table, counters.expected)
      await stop(run)
      expect(await run.exit).toBe(0)
      await run.expectNoProcess()
      expect([existsSync(run.configFile), await readdir(join(run.dir, 'run'))]).toEqual([false, []])
      // Without its logs, the cluster can only have what it flushed.
      await rm(join(run.dir, 'nats'), { recursive: true })
    }
    const run = await startMini()
    expect(Object.keys(run.pids)).toEqual(
      ['etcd', 'gc', 'master', 'monitor', 'nats', 'tracer', 'tserver-1', 'tserver-2'].map((name) => `${name}.pid`),
    )
    for (const [table, expected] of written) expect(await contents(run.db, table)).toEqual(expected)
    run.mini.kill('SIGKILL')
    await run.expectNoProcess()
  })
})

describe.skipIf(noServices)('commands and clients of a cluster', () => {
  const world = useCluster({ tservers: 2, settings: { 'instance.s3.secret.key': 'hidden-key' } })
  const siteFile = () => join(world().cluster.dir, 'site.conf')

  it('connects by address, and names a wrong instance or an unreachable NATS', async () => {
    const { cluster } = world()
    await using db = await cluster.connect({ servers: cluster.natsUrl, instance: 'mini' })
    expect((await db.instance()).name).toBe('mini')
    await expect(connect({ servers: cluster.natsUrl, instance: 'mini' })).rejects.toThrow('not accept the credentials')
    await expect(cluster.connect({ instance: 'other' })).rejects.toThrow('not let this user publish to moraine.other.')
    const open = await startNats(join(cluster.dir, 'open-nats'))
    onTestFinished(() => open.kill())
    const servers = open.url
    await expect(connect({ servers, instance: 'other' })).rejects.toThrow(/No server of the instance "other" answers/)
    const nowhere = `nats://${LOOPBACK}:${await freePorts(1)}`
    await expect(connect({ servers: nowhere })).rejects.toThrow(`Cannot connect to NATS at ${nowhere}`)
  })

  it('gives clients no sensitive setting', async () => {
    const { cluster, db } = world()
    const layers = await db.settings.layers()
    expect(layers.site['instance.lease']).toBe('3s')
    expect(JSON.stringify(layers)).not.toMatch(/hidden-key|127\.0\.0\.1:/)
    expect(await readPropertiesFile(cluster.configFile)).toEqual({
      'instance.name': 'mini',
      'instance.nats.servers': cluster.natsUrl,
      'instance.nats.user': 'local',
      'instance.nats.password': expect.stringMatching(/^[0-9a-f]{64}$/),
      'instance.nats.inbox.prefix': '_INBOX_local',
    })
    await expect(connect({ configFile: siteFile() })).rejects.toThrow(/a client's file holds only/)
  })

  it('refuses a second init, a second mini in the folder, and a server of an instance that does not exist', async () => {
    const init = await runCli(['init', '--site-file', siteFile()])
    expect(init).toMatchObject({ status: 1, stderr: expect.stringContaining('The instance mini exists') })
    await expect(MiniCluster.start({ dir: world().cluster.dir })).rejects.toMatchObject({ code: 'LOCKED' })
    const env = { MORAINE_SITE_FILE: siteFile(), MORAINE_INSTANCE_NAME: 'other' }
    expect(await runCli(['tserver'], { env })).toMatchObject({ status: 1, stderr: expect.stringContaining('init') })
  })

  it('doctor passes sound services, names a broken one, and tells whether a process runs', async () => {
    const env = { MORAINE_SITE_FILE: siteFile() }
    const sound = await runCli(['doctor'], { env })
    expect(sound).toMatchObject({ status: 0, stdout: expect.stringMatching(/^nats\n.*etcd\n.*volumes\n/s) })
    const broken = await runCli(['doctor'], { env: { ...env, MORAINE_TSERVER_WAL_REPLICATION: '3' } })
    expect(broken).toMatchObject({ status: 1, stdout: expect.stringMatching(/error +NATS .*replica/) })
    const probe = async (name: string) =>
      (await runCli(['doctor', '--running', 'tserver', '--name', name], { env })).status
    await eventually(async () => expect(await probe('tserver-1')).toBe(0))
    expect(await probe('tserver-9')).toBe(1)
  })

  it('traces across processes, and each serves its metrics and readiness on a port of its own', async () => {
    const { cluster, db } = world()
    await db.tables.create('traced')
    const id = await db.tracing.trace('root', (span) => write(db, 'traced', addOne()).then(() => span.traceId!))
    const expected = [expect.stringMatching(/^tserver-\d journal.append$/), expect.stringMatching(/ root$/)]
    await eventually(async () => {
      const spans = await db.tracing.read(id)
      expect(spans.map(({ location, name }) => `${location} ${name}`)).toEqual(expect.arrayContaining(expected))
    })
    for (const name of cluster.names.slice(2)) {
      const entries = (await logOf(cluster, name))
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line))
      expect(new Set(entries.map(({ fields }) => fields.process))).toEqual(new Set([name]))
      const { url } = entries.find(({ message }) => message === 'Serving metrics').fields
      await eventually(async () => expect((await fetch(new URL('readyz', url))).status).toBe(200))
      const stored = new RegExp(
        `^moraine_spans_stored_total{process="${name}"} ${name === 'tracer' ? '[1-9]' : '0'}`,
        'm',
      )
      expect(await (await fetch(url)).text()).toMatch(stored)
    }
    await cluster.process('tracer').stop()
    await db.tracing.trace('unheard', () => write(db, 'traced', addOne()))
    await db.tracing.flush()
    await expect(db.tracing.read(id)).rejects.toThrow('No tracer is running')
  })

  it.each(['together', 'in_turn'])(
    'leaves nothing to recover when all tablet servers get SIGTERM %s',
    async (order) => {
      const { cluster, db } = world()
      const counters = await Counters.start(db, order)
      await eventually(async () => expect(new Set(await hostsOf(db, order)).size).toBe(2))
      await counters.expectExact()
      const [first] = await hostsOf(db, 'accumulo.metadata')
      const servers = [first!, first === 'tserver-1' ? 'tserver-2' : 'tserver-1'].map((name) => cluster.process(name))
      if (order === 'in_turn') {
        // The second server starts to stop before it is given the metadata that the first one gave up.
        cluster.process('master').pause()
        await servers[0]!.stop(90_000)
        void servers[1]!.stop(90_000)
        await eventually(async () => expect(await db.servers.list()).toMatchObject([{ stopping: true }]))
        cluster.process('master').resume()
      } else for (const server of servers) void server.stop(90_000)
      expect(await Promise.all(servers.map((server) => server.exited()))).toEqual([0, 0])
      await cluster.process('nats').stop()
      await rm(join(cluster.dir, 'nats', 'jetstream'), { recursive: true })
      await Promise.all(cluster.names.map((name) => cluster.process(name).start()))
      await counters.expectExact()
    },
  )
})
