import { expect, test } from 'vitest'
import { Mutation } from '../../../src/index.js'
import { holdBack } from '../world/script.js'
import { atEachCall, manyRows, scenario } from './stage.js'

test('a server cut off from the coordinator serves nothing stale and changes nothing', () =>
  scenario(async (stage) => {
    const { world, otherDb } = stage
    const put = (value: string) => [new Mutation('r').put('v', 'q', value)]
    await stage.createTable()
    await stage.write(put('old'))
    const stale = stage.owner()!
    world.cut(stale, 'coordinator')
    await stage.until('the tablet has moved', () => stage.owner() !== stale && stage.owner() !== undefined)
    await stage.write(put('new'), otherDb)
    const changes = stage.trap({ from: stale, name: /^(write|journal\.append|volume\.)/ }, {})
    const misdirected = stage.trap({ from: 'client1', about: `public.member.${stale}` }, {})
    expect(await stage.read()).toEqual(['r=new'])
    expect(misdirected.caught).toBeDefined()
    await stage.write(put('newer'))
    await stage.db.tables.compact('t')
    expect(await stage.read(otherDb)).toEqual(['r=newer'])
    expect(changes.caught).toBeUndefined()
  }))

test.each([
  ['master', /^(write|coordinator\.commit)$/],
  ['tserver', /^journal\.append$/],
])('a split leaves no hole when a %s crashes at any of its metadata writes', (from, name) =>
  atEachCall(async (stage, arm) => {
    const { mutations, lines } = manyRows(1000)
    await stage.createTable()
    await stage.write(mutations)
    const crash = arm({ from, name }, { crash: true })
    await stage.db.tables.addSplits('t', ['r0499'])
    crash.disarm()
    expect((await stage.db.tables.splits('t')).map(String)).toEqual(['r0499'])
    expect(await stage.read()).toEqual(lines)
  }),
)

test('a tablet of one oversized row still compacts, takes writes and stays whole', () =>
  scenario(async (stage) => {
    const values = Array.from({ length: 21 }, () => stage.world.random.bytes(750).toString('base64'))
    const cells = values.map((value, at) => new Mutation('r').put('v', `q${100 + at}`, value))
    await stage.createTable({ properties: { 'table.split.threshold': '1K', 'table.file.compress.blocksize': '1K' } })
    await stage.write(cells.slice(0, 20))
    await stage.db.tables.flush('t')
    await stage.world.sleep(3000)
    await stage.db.tables.compact('t')
    await stage.write(cells.slice(20))
    expect(await stage.read()).toEqual(values.map((value) => `r=${value}`))
    expect(await stage.db.tables.splits('t')).toEqual([])
  }))

test('a stopping server takes no tablet once it has begun to give up the metadata', () =>
  scenario(
    async (stage) => {
      const { world, cluster } = stage
      await stage.settle()
      const load = holdBack(world, { name: 'loadTablets' })
      await stage.db.tables.create('t')
      await load.sprung
      const release = holdBack(world, { from: 'tserver1', name: 'coordinator.commit', about: 'members', nth: 3 })
      const stopped = cluster.stop('tserver1')
      await release.sprung
      await load.release()
      await release.release()
      const startedAt = world.clock.monotonic()
      await stopped
      expect(world.clock.monotonic() - startedAt).toBeLessThan(30_000)
    },
    { tabletServers: 1, site: { 'instance.lease': '5s' } },
  ))

test('a late copy of an order to load a tablet, whose old log is gone by then, fails no reader', () =>
  scenario(
    async (stage) => {
      const { world, otherDb } = stage
      await stage.createTable()
      await stage.add(1)
      stage.trap({ name: 'loadTablets', holding: '"tableId":"1"' }, { repeatAfterMs: 20_000 })
      stage.crash()
      expect(await stage.read(otherDb)).toEqual(['r=1'])
      await stage.db.tables.addSplits('t', ['m'])
      await stage.collect()
      await stage.trap({ name: 'journal.fence' }, {}).sprung
      await world.sleep(10)
      expect(await stage.read(otherDb)).toEqual(['r=1'])
    },
    { tabletServers: 1 },
  ))

test('get looks for its tablet again after any refusal', () =>
  scenario(async (stage) => {
    await stage.createTable()
    await stage.add(1)
    await stage.db.get('t', 'r')
    await expect(stage.db.get('t', 'r', { authorizations: ['x'] })).rejects.toThrow(/authorization/)
    const search = stage.trap({ from: 'client1', name: 'startScan', holding: '"tableId":"!0"' }, {})
    await stage.db.get('t', 'r')
    expect(search.caught).toBeDefined()
  }))

test('a tablet no longer blames a full journal while it waits for the reply to a later try', () =>
  scenario(async (stage) => {
    const { world, db } = stage
    await stage.createTable()
    await stage.add(1)
    await db.tables.offline('t')
    const loading = holdBack(world, { name: 'loadTablets' })
    const online = db.tables.online('t').catch(() => undefined)
    await loading.sprung
    world.full.add('journal')
    await loading.release()
    const retry = stage.trap({ from: 'tserver', name: 'write' }, { lose: 'reply' })
    world.full.delete('journal')
    await retry.sprung
    await world.sleep(50)
    expect(await stage.read()).toEqual(['r=1'])
    await online
  }))
