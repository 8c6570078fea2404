import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { get } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest'
import { Mutation } from '../../src/index.js'
import { noBrowser, openBrowser, photograph, rowsOf } from '../support/browser.js'
import { useServer } from '../support/services.js'
import { Counters, eventually, hostsOf, noServices, useCluster, write } from './support.js'

const MARKUP = '<img src=x onerror=alert(1)>'

describe.skipIf(noServices || noBrowser)('the monitor of a cluster', () => {
  const plugins = join(tmpdir(), `moraine-monitor-${process.pid}`)
  const world = useCluster({ tservers: 2, settings: { 'general.dynamic.classpaths': plugins, 'instance.lease': '5s' } })
  const browser = useServer(openBrowser)
  let url: string
  let counters: Counters

  const page = () => browser().page
  const visit = (name: string) => page().goto(`${url}#/${name}`)
  const showsText = (selector: string, text: string | RegExp) =>
    eventually(async () => expect((await page().locator(selector).allTextContents()).join('\n')).toMatch(text))
  const showsRow = (label: string, row: object) =>
    eventually(async () => expect(await rowsOf(page(), label)).toContainEqual(expect.objectContaining(row)))
  const api = async (path: string, base = url) => (await fetch(`${base}api/${path}`)).json()

  beforeAll(async () => {
    const { cluster, db } = world()
    url = await cluster.addMonitor()
    counters = await Counters.start(db, 'counters')
    await db.tables.create('books', { splits: [MARKUP, 'row0499'], properties: { 'table.cache.block.enable': 'true' } })
    const rows = Array.from({ length: 1200 }, (_, at) =>
      new Mutation(`row${String(at).padStart(4, '0')}`).put('f', 'q', 'v'),
    )
    await write(db, 'books', ...rows.slice(0, 1000))
    await db.tables.flush('books')
    await write(db, 'books', ...rows.slice(1000))
  })
  afterEach(() => expect(browser().complaints).toEqual([]))
  afterAll(() => rmSync(plugins, { recursive: true, force: true }))

  it('shows figures that agree with what was written', async () => {
    await visit('tables')
    await showsRow('Tables', { Table: 'books', Tablets: '3', Hosted: '3', Cells: '1,200' })
    await showsRow('Tables', { Table: 'counters', Tablets: '6', 'Ingest/s': expect.stringMatching(/^[1-9]/) })
    await photograph(page(), 'tables')
    await page().getByRole('link', { name: 'books' }).press('Enter')
    await showsRow('Tablets', { Rows: '(row0499, +inf)', State: 'hosted', Cells: '700' })
    await eventually(async () =>
      expect((await rowsOf(page(), 'Tablets')).map(({ Server }) => Server)).toEqual(await hostsOf(world().db, 'books')),
    )
    await page().getByRole('button', { name: 'Cells' }).press('Enter')
    await eventually(async () =>
      expect((await rowsOf(page(), 'Tablets')).map(({ Cells }) => Cells)).toEqual(['700', '500', '0']),
    )
    await photograph(page(), 'table')
    await page().getByRole('link', { name: '(row0499, +inf)' }).click()
    await showsRow('Files', { File: expect.stringMatching(/\.rf$/), Cells: '500' })
    await photograph(page(), 'tablet')
  })

  it('charts the load, and says that all is well', async () => {
    await visit('overview')
    await eventually(async () => {
      await world().db.scan('books').toArray()
      const { history } = await api('overview')
      expect(
        history.filter(
          (each) =>
            each.ingest > 0 && each.scanned > 0 && each.dataHitRate > 0 && each.scanP99Ms > 0 && each.writeP99Ms > 0,
        ).length,
      ).toBeGreaterThan(process.env.MORAINE_SCREENSHOTS ? 9 : 0)
    })
    await showsText('header .badge', 'All is well')
    await showsText('.chart:first-child .u-value', /^[1-9]/m)
    await photograph(page(), 'overview')
  })

  it('shows actors, open scans and the collector', async () => {
    const { db } = world()
    await visit('actors')
    await showsText('.tree', /assigner of user tablets[\s\S]*tablets of books/)
    await photograph(page(), 'actors')
    await visit('collector')
    await showsRow('Rounds', { Outcome: 'done' })
    await photograph(page(), 'collector')
    // A client reads a few pages ahead, so a scan stays open only if its tablet holds many more than that.
    await db.tables.create('long', { properties: { 'table.scan.max.memory': '1K' } })
    const value = 'v'.repeat(1000)
    await write(db, 'long', ...Array.from({ length: 5000 }, (_, at) => new Mutation(`r${at}`).put('f', 'q', value)))
    const scan = db.scan('long')[Symbol.asyncIterator]()
    await scan.next()
    await visit('activity')
    await showsRow('Scans', { Table: 'long', User: 'root' })
    await photograph(page(), 'activity')
    await scan.return?.(undefined)
    await db.tables.delete('long')
  })

  it('shows what snapshots and deleted tables hold', async () => {
    const { db } = world()
    await db.tables.create('past')
    await write(db, 'past', new Mutation('a').put('f', 'q', 'v'))
    await db.snapshots.create('past', 'shared')
    await db.tables.delete('past')
    const [{ bytes }] = await db.tables.diskUsage(['past'], { history: true })
    await visit('tables')
    await showsRow('Snapshots and deleted tables', { Table: 'past', Snapshot: 'shared' })
    await showsRow('Snapshots and deleted tables', { Table: 'past', Snapshot: 'deleted' })
    await photograph(page(), 'history')
    const holds = (...ownBytes: number[]) =>
      eventually(async () => {
        const entries = (await api('history')).entries.filter(({ table }) => table === 'past')
        expect(entries).toMatchObject(ownBytes.map((own) => ({ fileBytes: bytes, ownBytes: own })))
      })
    await holds(0, 0)
    await db.tables.purge('past')
    await holds(bytes)
  })

  it('shows the spans of a traced scan, from the client and the servers', async () => {
    const { db } = world()
    await db.tracing.trace('read the books', () => db.scan('books').toArray())
    await db.tracing.flush()
    await visit('traces')
    await showsRow('Traces', { Trace: 'read the books' })
    await photograph(page(), 'traces')
    await page().getByRole('link', { name: 'read the books' }).click()
    await showsText('.waterfall summary', /^read the books\s*client[\s\S]*tserver-\d/)
    await page().locator('.waterfall summary').nth(2).press('Enter')
    await photograph(page(), 'trace')
  })

  it('shows markup in a row, a log line and the banner as text', async () => {
    const { db } = world()
    install('test.Broken', `defineBalancer({ balance() { throw new Error(${JSON.stringify(MARKUP)}) } })`)
    await db.settings.set({ 'table.balancer': 'test.Broken' }, { table: 'books' })
    await db.settings.set({ 'monitor.banner.text': MARKUP, 'monitor.banner.background': '#008000' })
    await visit('warnings')
    await showsRow('Warnings', { Process: 'master', Message: expect.stringContaining(MARKUP) })
    await showsText('.banner', MARKUP)
    expect(await page().locator('.banner').getAttribute('style')).toContain('rgb(0, 128, 0)')
    expect(await page().locator('img[src=x]').count()).toBe(0)
    await photograph(page(), 'warnings')
    await visit(`tables/${(await api('tables'))[0].id}`)
    await showsRow('Tablets', { Rows: `(-inf, ${MARKUP}]` })
    expect(await page().locator('img[src=x]').count()).toBe(0)
    await db.settings.remove(['table.balancer'], { table: 'books' })
    await db.settings.remove(['monitor.banner.text'])
  })

  it('sorts and filters 10,000 tablets, and draws one page of them', async () => {
    const real = await api(`tables/${(await api('tables'))[0].id}`)
    const tablets = Array.from({ length: 10_000 }, (_, at) => ({
      ...real.tablets[1],
      range: `(r${at}, r${at + 1}]`,
      cells: at,
    }))
    await page().route('**/api/tables/large', (route) => route.fulfill({ json: { ...real, tablets } }))
    await visit('tables/large')
    await showsText('.tools', '1–100 of 10,000')
    await page().getByRole('button', { name: 'Cells' }).press('Enter')
    await showsRow('Tablets', { Cells: '9,999' })
    expect(await rowsOf(page(), 'Tablets')).toHaveLength(100)
    await photograph(page(), 'large')
    await page().keyboard.type('/(r4242,')
    await eventually(async () => expect(await rowsOf(page(), 'Tablets')).toMatchObject([{ Cells: '4,242' }]))
  })

  it('refuses other host names, writes and unknown paths', async () => {
    const statusUnder = (host: string) =>
      new Promise((resolve) => get(url, { headers: { host } }, (reply) => resolve(reply.resume().statusCode)))
    expect([await statusUnder('localhost:1'), await statusUnder('other.test')]).toEqual([200, 403])
    expect((await fetch(`${url}api/tables`, { method: 'DELETE' })).status).toBe(405)
    const paths = ['api/tables/none', 'api/traces/x', 'api/tables/%', 'api/nothing', 'package.json']
    expect(await Promise.all(paths.map(async (path) => (await fetch(url + path)).status))).toEqual([
      404, 400, 400, 404, 404,
    ])
    expect((await fetch(url)).headers.get('content-security-policy')).toContain("default-src 'none'")
  })

  it('asks for a login once it is exposed, and has a standby that takes over', async () => {
    const { cluster, db } = world()
    const standby = await cluster.addMonitor('standby', { 'monitor.hosts': 'monitor.test' })
    await db.users.create('ops', 'right-password')
    const logIn = async (password: string) => {
      await page().getByLabel('User').fill('ops')
      await page().getByLabel('Password').fill(password)
      await page().keyboard.press('Enter')
    }
    expect(await api('tables', standby)).toEqual({ error: 'Log in first' })
    await page().goto(standby)
    await logIn('wrong-password')
    await showsText('.notice', 'The user or the password is wrong')
    await photograph(page(), 'login')
    await logIn('right-password')
    await showsText('.notice', 'does not have the System.SYSTEM permission')
    await db.users.grant('ops', { system: 'SYSTEM' })
    await logIn('right-password')
    await showsText('.notice', 'This monitor is a standby')
    await cluster.process('monitor').stop()
    await page().goto(`${standby}#/servers`)
    await showsRow('Other processes', { Name: 'standby', State: 'leading' })
    await showsRow('Dead and stopped', { Name: 'monitor', State: 'stopped' })
    await db.users.revoke('ops', { system: 'SYSTEM' })
    await showsText('form', 'Log in')
    await cluster.process('standby').stop()
    await cluster.process('monitor').start()
  })

  it('shows a killed server as a problem, and its recovery to the end', async () => {
    const { cluster, db } = world()
    const [victim] = await hostsOf(db, 'counters')
    await visit('overview')
    await showsText('header .badge', 'All is well')
    // Without a master the recovery waits, so that it can be seen.
    await cluster.process('master').stop()
    await cluster.process(victim!).kill()
    await showsText(
      '.problems',
      new RegExp(`The master is down[^]*Recovering \\d+ tablets of ${victim}[^]*${victim} has died`),
    )
    await photograph(page(), 'problems')
    await visit('servers')
    await showsRow('Dead and stopped', { Name: victim, State: 'dead' })
    await photograph(page(), 'servers')
    await visit('recoveries')
    await showsRow('Recoveries', { Server: victim, State: 'recovering' })
    await photograph(page(), 'recoveries')
    await cluster.process('master').start()
    await showsRow('Recoveries', { Server: victim, State: 'done' })
    await counters.expectExact()
    await cluster.process(victim!).start()
    await showsText('header .badge', 'All is well')
  })

  it('shows a transaction that waits for a tablet server', async () => {
    const { cluster, db } = world()
    const servers = ['tserver-1', 'tserver-2'].map((name) => cluster.process(name))
    await visit('transactions')
    for (const server of servers) server.pause()
    const flushed = db.tables.flush('books')
    await showsRow('Transactions', { Operation: expect.stringContaining('flush'), User: 'root', State: 'running' })
    await photograph(page(), 'transactions')
    for (const server of servers) server.resume()
    await flushed
    await showsText('main', 'No transaction is open')
  })

  it('says that a service is down, and keeps showing what it knew', async () => {
    await visit('overview')
    world().cluster.process('etcd').pause()
    await showsText('.problems', 'Coordinator cannot be reached')
    await photograph(page(), 'outage')
    await visit('tables')
    await showsRow('Tables', { Table: 'books', Tablets: '3' })
    await world().cluster.process('monitor').kill()
    await showsText('.notice', 'The monitor does not answer')
    await showsRow('Tables', { Table: 'books' })
  })

  function install(name: string, definition: string) {
    mkdirSync(plugins, { recursive: true })
    writeFileSync(
      join(plugins, `${name}.mjs`),
      `import { ${definition.split('(')[0]} } from 'moraine/plugin'\nexport default ${definition}`,
    )
  }
})
