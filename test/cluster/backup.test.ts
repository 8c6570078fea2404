import { mkdir, readFile, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { describe, expect, onTestFinished, test } from 'vitest'
import { onSite } from '../../src/admin/site-access.js'
import { loadSite } from '../../src/config/site.js'
import { connect, type Database, Mutation, open } from '../../src/index.js'
import { MiniCluster } from '../../src/mini/index.js'
import { siteFileOf, writeSettings } from '../../src/mini/mini-folder.js'
import { startServices } from '../../src/mini/services.js'
import { runCli } from '../support/cli.js'
import { filesUnder, temporaryFolder } from '../support/folders.js'
import { Counters, contents, eventually, noServices } from './support.js'

async function succeed(...args: string[]) {
  const { status, stdout, stderr } = await runCli(args)
  expect(status, stderr).toBe(0)
  return stdout
}

async function refused(text: string, ...args: string[]) {
  expect(await runCli(args)).toMatchObject({ status: 1, stderr: expect.stringContaining(text) })
}

describe.skipIf(noServices)('the disaster drill', () => {
  test('a cluster under writes comes back on empty services and in a folder', { timeout: 240_000 }, async () => {
    const top = await temporaryFolder()
    const [lost, fresh, folder, place] = ['lost', 'fresh', 'folder', 'place'].map((name) => join(top, name))
    const options = { tservers: 1, tracer: false, password: 'root-password' }
    const cluster = await MiniCluster.start({ dir: lost, ...options })
    const db = await cluster.connect()
    onTestFinished(() => cluster.kill().then(() => db.close()))
    await db.tables.create('notes')
    await db.write(
      'notes',
      ['red', 'blue'].map((label) => new Mutation(label).put('f', 'q', 'x', { visibility: label })),
    )
    await db.users.create('ann', 'ann-password')
    await db.users.setAuthorizations('ann', ['red'])
    await db.users.grant('ann', { table: 'notes', permission: 'READ' })
    const counters = await Counters.start(db, 'sums')
    const client = ['--config-file', cluster.configFile]
    await refused('System.SYSTEM', 'backup', '--to', place, ...client, '-u', 'ann', '-p', 'ann-password')
    await succeed('backup', '--to', place, '--site-file', siteFileOf(cluster.dir))
    const acknowledged = Number(counters.expected[0]![1])
    await succeed('backup', '--to', place, ...client, '-p', options.password)
    await counters.expectExact()
    const written = Number(counters.expected[0]![1])
    await cluster.kill()
    await rm(lost, { recursive: true })

    const check = async (root: Database, ann: Database) => {
      expect(await contents(ann, 'notes')).toEqual([['red', 'x']])
      await expect(contents(ann, 'sums')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' })
      const sums = await contents(root, 'sums')
      expect(sums.map(([row]) => row)).toEqual(Counters.ROWS)
      for (const [, sum] of sums) expect(Number(sum)).toSatisfy((n: number) => n >= acknowledged && n <= written)
      return sums
    }

    await succeed('restore', '--from', place, '--data', folder)
    await using owner = await open({ dir: folder })
    await using attached = await open({ dir: folder, user: 'ann', password: 'ann-password' })
    const sums = await check(owner, attached)

    await mkdir(fresh)
    const services = await startServices(fresh)
    onTestFinished(() => services.stop())
    const settings = {
      'instance.name': 'mini',
      'instance.secret': 'another secret, which is long enough',
      'instance.volumes': pathToFileURL(join(top, 'volume')).href,
    }
    const site = join(top, 'site.conf')
    const addresses = { 'instance.nats.servers': services.nats.url, 'instance.etcd.endpoints': services.etcd.url }
    await writeSettings(site, { ...settings, ...addresses })
    expect(await succeed('restore', '--from', place, '--site-file', site)).toContain(
      'password that it had in the backup',
    )
    await onSite(await loadSite(site, {}), true, async () => {
      const login = { servers: services.nats.url, instance: 'mini' }
      await using root = await eventually(() => connect({ ...login, password: options.password }))
      await using ann = await connect({ ...login, user: 'ann', password: 'ann-password' })
      expect(await check(root, ann)).toEqual(sums)
    })
  })
})

test('a folder is backed up open or closed, and bad places and backups are refused', { timeout: 120_000 }, async () => {
  const top = await temporaryFolder()
  const [dir, place, target] = ['store', 'place', 'target'].map((name) => join(top, name))
  const db = await open({ dir })
  await db.tables.create('t')
  await db.write('t', new Mutation('a').put('f', 'q', 'x'))
  await refused('inside the store', 'backup', '--data', dir, '--to', join(dir, 'backups'))
  await refused('is not empty', 'backup', '--data', dir, '--to', top)
  expect(await succeed('backup', '--data', dir, '--to', place)).toContain('Copied 1 new file')
  await db.close()
  expect(await succeed('backup', '--data', dir, '--to', place, '--keep', '1')).toMatch(/0 new files.*Removed 1 backup/s)
  const files = await filesUnder(place)
  for (const file of [place, ...files]) expect((await stat(file)).mode & 0o077).toBe(0)

  const copy = files.find((file) => file.endsWith('.rf'))!
  await writeFile(copy, (await readFile(copy)).reverse())
  await refused(copy, 'restore', '--from', place, '--data', target)
  await expect(stat(target)).rejects.toMatchObject({ code: 'ENOENT' })
  expect(await runCli(['backup', '--to', place, '--verify'])).toMatchObject({ status: 1 })
})
