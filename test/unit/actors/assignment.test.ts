import fc from 'fast-check'
import { expect, test } from 'vitest'
import { planAssignments } from '../../../src/actors/master/assignment-plan.js'
import { tableBalancer } from '../../../src/actors/master/balancer.js'
import { Catalog, type TableEntry } from '../../../src/metadata/catalog.js'
import { emptyTablet, type TabletRecord } from '../../../src/metadata/tablet-record.js'

const SERVERS = ['a_1', 'b_1', 'c_1']
const on = (server: string, hosted = true) => ({ location: { server, assignment: 'x', hosted, commits: 0 } })
const LOGGED = { logs: [{ log: 'dead_1', assignment: 'x', position: 1 }] }

function orders(state: TableEntry['state'], row: Partial<TabletRecord>) {
  const table = { id: '1', name: 't', namespaceId: '', state, timeType: 'millis', properties: {} } as const
  const system = { instanceName: '', instanceId: '', nextId: 2, properties: {} }
  const contents = { revision: 1, system, namespaces: new Map(), users: new Map(), tables: new Map([['1', table]]) }
  const tablets = [{ ...emptyTablet({ tableId: '1' }, 'millis'), ...row }]
  const view = {
    tablets,
    catalog: new Catalog(contents, {}),
    servers: SERVERS,
    dead: new Set(['dead_1']),
    migrations: new Map(),
  }
  const plan = planAssignments(view, tableBalancer)
  const sent = (['loads', 'unloads', 'discards'] as const).filter((kind) => plan[kind].length > 0)
  return (
    [...plan.relocations.map(({ server }) => `to ${server ?? 'nobody'}`), ...sent].join() ||
    (plan.settled ? 'settled' : 'wait')
  )
}

test.each([
  ['is hosted', 'online', on('a_1'), 'settled'],
  ['was last on b', 'online', { lastServer: 'b' }, 'to b_1'],
  ['is assigned but not loaded', 'online', on('a_1', false), 'loads'],
  ['is on a dead server', 'online', on('dead_1'), 'to a_1'],
  ['is on a server not known to be dead', 'online', on('silent_1'), 'wait'],
  ['is being reshaped', 'online', { ...on('a_1'), operation: 'op' }, 'unloads'],
  ['has a log to recover', 'offline', { ...on('dead_1'), ...LOGGED }, 'to a_1'],
  ['has nothing to recover', 'offline', on('dead_1'), 'to nobody'],
  ['is hosted', 'deleting', on('a_1'), 'discards'],
  ['has a log that nobody needs', 'deleting', { ...on('dead_1'), ...LOGGED }, 'to nobody'],
] as const)('a tablet that %s, of a table that is %s', (_, state, row, expected) => {
  expect(orders(state, row)).toBe(expected)
})

test('migrations even out each table and the totals, and then stop', () => {
  const placement = fc.record({ tableId: fc.constantFrom('1', '2', '3'), server: fc.constantFrom('a_1', ...SERVERS) })
  fc.assert(
    fc.property(fc.array(placement, { maxLength: 40, size: 'max' }), (generated) => {
      const before = generated.map(({ tableId, server }) => ({ extent: { tableId }, server, lastServer: undefined }))
      expect(tableBalancer.migrate(before, SERVERS, 2).size).toBeLessThanOrEqual(2)
      const moves = tableBalancer.migrate(before, SERVERS, 1000)
      const after = before.map((tablet) => ({ ...tablet, server: moves.get(tablet) ?? tablet.server }))
      for (const ids of ['1', '2', '3', '123']) {
        const own = after.filter(({ extent }) => ids.includes(extent.tableId))
        const counts = SERVERS.map((server) => own.filter((tablet) => tablet.server === server).length)
        expect(Math.max(...counts) - Math.min(...counts)).toBeLessThanOrEqual(1)
      }
      expect(tableBalancer.migrate(after, SERVERS, 1000).size).toBe(0)
    }),
  )
})

test('each tablet goes to a server with the fewest of its table, and then of all tables', () => {
  const placement = fc.record({
    tableId: fc.constantFrom('1', '2', '3'),
    server: fc.constantFrom(undefined, ...SERVERS),
  })
  fc.assert(
    fc.property(fc.array(placement, { maxLength: 30, size: 'max' }), (generated) => {
      const tablets = generated.map(({ tableId, server }) => ({ extent: { tableId }, server, lastServer: undefined }))
      const placed = generated.filter(({ server }) => server)
      for (const [{ extent }, server] of tableBalancer.assign(tablets, SERVERS)) {
        const weight = (id: string) =>
          placed.reduce((sum, each) => sum + (each.server !== id ? 0 : each.tableId === extent.tableId ? 101 : 1), 0)
        expect(weight(server)).toBe(Math.min(...SERVERS.map(weight)))
        placed.push({ tableId: extent.tableId, server })
      }
      expect(placed).toHaveLength(tablets.length)
    }),
  )
})
