import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { describe, expect, test } from 'vitest'
import { loadSite } from '../../src/config/site.js'
import { siteFileOf } from '../../src/mini/mini-folder.js'
import { onInstance } from '../../src/runtime/admin/instance.js'
import { failsWith } from '../api/support.js'
import { admin } from '../support/admin.js'
import { MANUAL_SETTINGS, manualSuite, ROOT_PASSWORD } from '../unit/shell/manual.suite.js'
import { addOne, contents, createSumTable, eventually, noServices, useCluster, write } from './support.js'

const PROCESSES = ['gc', 'tracer', 'tserver-1', 'master']

describe.skipIf(noServices)('on a cluster', () => {
  const world = useCluster({ tservers: 1, password: ROOT_PASSWORD, settings: MANUAL_SETTINGS })
  const site = () => loadSite(siteFileOf(world().cluster.dir), {})
  const tool = (...words: string[]) => admin(...words, '--site-file', siteFileOf(world().cluster.dir))
  const client = (...words: string[]) =>
    admin(...words, '--config-file', world().cluster.configFile, '-p', ROOT_PASSWORD)
  const all = (action: 'kill' | 'start') =>
    Promise.all(PROCESSES.map((name) => world().cluster.process(name)[action]()))
  const crash = async () => {
    await all('kill')
    await eventually(async () => expect((await tool('locks')).output).toBe(''))
  }

  manualSuite(() => {
    const path = join(world().cluster.dir, 'volume', 'import')
    return { db: world().db, volume: { path, name: pathToFileURL(path).href } }
  })

  test('it is checked while it runs, but not repaired', async () => {
    const { db } = world()
    await createSumTable(db, 't', ['m'])
    await write(db, 't', addOne())
    expect(await tool('check')).toMatchObject({ status: 0, output: expect.stringContaining('0 problems') })
    expect(await client('checkTablets')).toMatchObject({ status: 0 })
    expect((await client('stats')).output).toMatch(/Master: master\nServer tserver-1: 3 tablets/)
    await failsWith(tool('repair', '--yes'), 'LOCKED', 'tserver-1')
    await write(db, 't', addOne())
  })

  test('a server whose lock is deleted joins again, and loses nothing', async () => {
    const { db } = world()
    const { id } = (await db.servers.list())[0]!
    expect(await tool('deleteLock', 'tserver-1')).toMatchObject({ status: 1 })
    expect((await tool('locks')).output).toContain(`tserver ${id} active`)
    expect(await tool('deleteLock', 'tserver-1', '--yes')).toMatchObject({ status: 0 })
    await eventually(async () => expect((await tool('locks')).output).not.toContain(id))
    expect(await contents(db, 't')).toEqual([['r', '2']])
  })

  test("another instance is listed and deleted, but never the site's own", async () => {
    const own = await site()
    await onInstance({ site: { ...own, services: { ...own.services, instance: 'mini-old' } } }, async ({ ports }) => {
      await ports.coordinator.commit({ puts: [{ key: 'left', value: Buffer.from('over') }] })
      await ports.journal.create('log')
    })
    expect(await tool('deleteInstance', 'mini-old')).toMatchObject({
      status: 1,
      output: expect.stringContaining('1 key and 1 log'),
    })
    expect((await tool('instances')).output).toMatch(/^mini \w+ 4 running\nmini-old - 0 running\n$/)
    await tool('deleteInstance', 'mini-old', '--yes')
    expect((await tool('instances')).output).not.toContain('mini-old')
    await failsWith(tool('deleteInstance', 'mini', '--yes'), 'INVALID_ARGUMENT')
  })

  test('an old dump restores a lost coordinator, with the writes that were only in logs', async () => {
    const { db, cluster } = world()
    const dump = join(cluster.dir, 'dump')
    await tool('dumpCoordinator', dump)
    await write(db, 't', addOne())
    await db.tables.compact('t')
    await write(db, 't', addOne())
    await failsWith(tool('restoreCoordinator', dump, '--yes'), 'LOCKED')
    await crash()
    await onInstance({ site: await site() }, async ({ ports: { coordinator } }) => {
      for (const { key } of await coordinator.list('')) await coordinator.commit({ deletes: [key] })
    })
    expect(await tool('restoreCoordinator', dump, '--yes')).toMatchObject({
      status: 0,
      output: expect.not.stringContaining('System'),
    })
    await all('start')
    expect(await contents(db, 't')).toEqual([['r', '4']])
  })

  test('with every log lost, a repair brings back what was flushed', async () => {
    const { db } = world()
    for (const table of ['t', 'accumulo.metadata', 'accumulo.root']) await db.tables.flush(table)
    await write(db, 't', addOne())
    await crash()
    await onInstance({ site: await site() }, async ({ ports: { journal } }) => {
      for (const log of await journal.list()) await journal.remove(log)
    })
    expect(await tool('repair', '--yes')).toMatchObject({ status: 0, output: expect.stringContaining('is missing') })
    await all('start')
    expect(await contents(db, 't')).toEqual([['r', '4']])
    expect(await tool('check')).toMatchObject({ status: 0 })
  })
})
