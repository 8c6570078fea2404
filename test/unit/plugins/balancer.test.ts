import { expect, test, vi } from 'vitest'
import { PluginBalancers } from '../../../src/actors/master/plugin-balancer.js'
import { Catalog } from '../../../src/metadata/catalog.js'
import { memberId } from '../../../src/metadata/members.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { defineBalancer } from '../../../src/plugin.js'

const [one, two] = ['one', 'two'].map((name) => memberId(name, '7'))
const tablets = (server?: string) =>
  ['1', '1', '2', '2'].map((tableId) => ({ extent: { tableId }, server, lastServer: undefined }))

async function balancing(wanted: string, system = {}) {
  const plugin = defineBalancer({ balance: (given) => given.map((tablet) => [tablet, wanted] as const) })
  const log = vi.fn()
  const modules = { readFile: async () => '', evaluate: async () => plugin }
  const table = (id: string, properties = {}) => [id, { id, name: `t${id}`, state: 'online', properties }] as const
  const tables = new Map([table('1', { 'table.balancer': 't.Pin' }), table('2')])
  const contents = { tables, namespaces: new Map(), system: { properties: system } }
  const catalog = new Catalog(contents as never, { 'general.dynamic.classpaths': 'plugins' })
  const balancers = new PluginBalancers({ clock: new VirtualClock(), modules, telemetry: { log } } as never)
  const balancer = await balancers.forPass(catalog, ['1', '2'])
  const assigned = [...balancer.assign(tablets(), [one, two]).values()]
  return {
    log,
    assigned,
    moves: [...balancer.migrate(tablets(one), [one, two], 9).keys()].map(({ extent }) => extent.tableId),
  }
}

test("a table's balancer places that table, and the master's places the rest", async () => {
  expect(await balancing('two')).toMatchObject({ assigned: [two, two, one, two], moves: ['1', '1', '2'] })
  expect(await balancing('one', { 'master.tablet.balancer': 't.Pin' })).toMatchObject({
    assigned: [one, one, one, one],
    moves: [],
  })
})

test('the built-in balancer stands in for one that fails, which is logged once', async () => {
  const { log, ...plan } = await balancing('nobody')
  expect(plan).toEqual({ assigned: [one, two, one, two], moves: ['1', '2'] })
  expect(log).toHaveBeenCalledOnce()
})
