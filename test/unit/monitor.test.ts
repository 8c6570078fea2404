import { expect, onTestFinished, test, vi } from 'vitest'
import { openStore } from '../../src/client/open.js'
import { Mutation } from '../../src/index.js'
import { isKnownHost, needsLogin } from '../../src/monitor/access.js'
import { Answers } from '../../src/monitor/answers.js'
import { startMonitor } from '../../src/monitor/monitor.js'
import { quantileMs } from '../../src/monitor/rates.js'
import { PATIENCE } from '../support/patience.js'

test('a login is needed anywhere but on loopback', () => {
  const binds = ['127.0.0.1', '::1', 'localhost', '0.0.0.0', '::', '127.test']
  expect(binds.map((bind) => needsLogin({ bind, hosts: [] }))).toEqual([false, false, false, true, true, true])
  expect(needsLogin({ bind: '127.0.0.1', hosts: ['a.test'] })).toBe(true)
})

test('only known host names pass', () => {
  const headers = [
    'localhost:80',
    '[::1]:80',
    'A.test',
    '192.0.2.1',
    'b.test',
    '127.0.0.1.test',
    'x@localhost',
    undefined,
  ]
  const passing = (bind: string) => headers.filter((header) => isKnownHost({ bind, hosts: ['a.test'] }, header))
  expect(passing('127.0.0.1')).toEqual(headers.slice(0, 3))
  expect(passing('0.0.0.0')).toEqual(headers.slice(0, 4))
})

test('a quantile lies within its bucket', () => {
  const counts = [0, 0, 0, 0, 0, 0, 80, 20]
  expect([quantileMs(counts, 0.4), quantileMs(counts, 0.9), quantileMs([0], 0.5)]).toEqual([7.5, 17.5, undefined])
})

test('many viewers cost one request in each period', async () => {
  let now = 0
  const answers = new Answers({ monotonic: () => now } as never, 1000)
  let asked = 0
  const look = () => answers.get('key', async () => ++asked)
  expect([...(await Promise.all([look(), look()])), await look()]).toEqual([1, 1, 1])
  now = 1000
  expect(await look()).toBe(2)
})

test("an embedded store's monitor counts its cells, and a taken port is named", async () => {
  const { db, host } = await openStore({ memory: true })
  onTestFinished(() => db.close())
  const start = (name: string, port: string) => startMonitor({ ...host!, name, site: { 'monitor.port.client': port } })
  await db.tables.create('t', { splits: ['m'] })
  const writer = db.writer('t')
  await Promise.all([writer.add(new Mutation('a').put('f', 'q', 'v')), writer.close()])
  const { url, stop } = await start('monitor', '0')
  const api = async (path: string) => (await fetch(`${url}api/${path}`)).json()
  await vi.waitFor(async () => expect(await api('overview')).toMatchObject({ tablets: 2, cells: 1 }), PATIENCE)
  await vi.waitFor(async () => expect((await api('status')).problems).toEqual([]), PATIENCE)
  await db.settings.set({ 'quota.tablets.max': '5', 'quota.requests.rate': '100' }, { user: 'root' })
  const quota = { kind: 'user', name: 'root', tablets: { used: 2, limit: 5 }, tables: { used: 1 } }
  await vi.waitFor(async () => {
    await db.get('t', 'a')
    const quotas = await api('quotas')
    expect(quotas).toMatchObject([quota])
    expect(Math.min(quotas[0].requests.used, quotas[0].storage.used)).toBeGreaterThan(0)
  }, PATIENCE)
  await expect(start('second', new URL(url).port)).rejects.toThrow('The monitor cannot listen on 127.0.0.1')
  await stop()
  await expect(fetch(url)).rejects.toThrow()
})
