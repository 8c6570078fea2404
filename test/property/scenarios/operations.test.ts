import { expect, test } from 'vitest'
import { type Database, Mutation } from '../../../src/index.js'
import { afflict, holdBack } from '../world/script.js'
import { scenario } from './stage.js'

test('deleting a table never waits behind its compaction', () =>
  scenario(async (stage) => {
    const { tables } = stage.db
    for (let time = 0; time < 20; time++) {
      // From half way on no compaction can end by itself.
      if (time === 10) afflict(stage.world, { name: 'compactTablets' }, { fail: true, lose: 'request' })
      await stage.createTable()
      expect(await stage.read()).toEqual([])
      await tables.addSplits('t', ['m'])
      await stage.add(1)
      await tables.compact('t', { wait: false })
      await tables.delete('t')
    }
    expect(await stage.world.coordinator.list('fate/open/')).toEqual([])
  }))

test.each(['request', 'reply'] as const)('operations go on after the coordinator loses every %s for a second', (lose) =>
  scenario(
    async (stage) => {
      const { tables } = stage.db
      const names = Array.from({ length: 10 }, (_, number) => `t${number}`)
      await stage.settle()
      const creations = Promise.all(names.map((name) => tables.create(name)))
      await stage.trap({ name: 'coordinator.commit', nth: 5 }, {}).sprung
      stage.world.clock.after(1000, afflict(stage.world, { to: 'coordinator' }, { fail: true, lose }))
      await creations
      await tables.create('u')
      expect((await tables.list()).map(({ name }) => name).slice(2)).toEqual([...names, 'u'])
      expect(stage.world.probes.get('lease lost')).toBeUndefined()
    },
    { site: { 'instance.lease': '5s' } },
  ),
)

test('an operation that reaches a master as it loses its lease passes to the next master', () =>
  scenario(
    async (stage) => {
      await stage.createTable()
      // The submission is stored, but the master hears of it only after its lock is gone.
      const recorded = stage.trap({ from: 'master', name: 'coordinator.commit' }, { replyDelayMs: 600 })
      const flushed = stage.db.tables.flush('t')
      await recorded.sprung
      await stage.world.sleep(10)
      await stage.world.coordinator.commit({ deletes: ['locks/master'] })
      await expect(flushed).resolves.toBeUndefined()
    },
    { collectors: 0 },
  ))

test.each<[string, (db: Database, id: string) => Promise<unknown>, unknown]>([
  ['awaitOperation', (db) => db.tables.flush('t'), undefined],
  ['listTransactions', async (db) => (await db.fate.list()).length, 1],
  ['endTransaction', (db, id) => db.fate.fail(id), undefined],
])('a master that is deposed while it checks the caller of %s does not deny an open operation', (name, ask, answer) =>
  scenario(
    async (stage) => {
      await stage.createTable()
      await stage.add(1)
      const release = afflict(stage.world, { name: 'flushTablets' }, { fail: true })
      await stage.db.tables.flush('t', { wait: false })
      const [open] = await stage.db.fate.list()
      const sent = stage.trap({ from: 'client', name }, {})
      const asked = ask(stage.db, open!.id)
      await sent.sprung
      await stage.trap({ from: 'master', name: 'coordinator.get', about: 'catalog/' }, { replyDelayMs: 600 }).sprung
      await stage.world.coordinator.commit({ deletes: ['locks/master'] })
      stage.world.clock.after(5000, release)
      await expect(asked).resolves.toBe(answer)
    },
    { collectors: 0 },
  ),
)

test('a revoked authorization shows nothing, even on a server whose lock was just removed by hand', () =>
  scenario(
    async (stage) => {
      const { coordinator } = stage.world
      await stage.createTable()
      await stage.db.users.setAuthorizations('root', ['x'])
      await stage.write([new Mutation('r').put('v', 'q', 'secret', { visibility: 'x' })])
      expect(await stage.read()).toEqual(['r=secret'])
      // Just after a renewal, so that the server goes on serving for as long as it can.
      await stage.trap({ from: stage.owner()!, name: 'coordinator.renewLease' }, {}).sprung
      await stage.world.sleep(10)
      await coordinator.commit({ deletes: [`members/tserver/${stage.tablet().locations[0]!.server}`] })
      await stage.db.users.setAuthorizations('root', [])
      expect(await stage.read()).toEqual([])
    },
    { site: { 'instance.lease': '5s' } },
  ))

test('a write reported as not written stays so when the network repeats its request', () =>
  scenario(async (stage) => {
    await stage.createTable()
    stage.trap({ from: 'client', name: 'write' }, { repeatAfterMs: 200 })
    stage.world.full.add('journal')
    await expect(stage.add(1)).rejects.toMatchObject({ code: 'STORAGE_FULL', notWritten: [expect.any(Mutation)] })
    stage.world.full.clear()
    await stage.world.sleep(300)
    expect(await stage.read()).toEqual([])
  }))

test.each(['nothing', 'a split', 'a restart'])(
  'a write that lands after close counts once, with %s between',
  (between) =>
    scenario(async (stage) => {
      await stage.createTable()
      const first = holdBack(stage.world, { from: 'client', name: 'write' })
      await stage.add(1)
      if (between === 'a split') await stage.db.tables.addSplits('t', ['s'])
      if (between === 'a restart') stage.crash()
      await stage.settle()
      await first.release()
      expect(await stage.read()).toEqual(['r=1'])
    }),
)

test.each(['a split', 'a restart'])('a resend is recognised after %s', (between) =>
  scenario(async (stage) => {
    await stage.createTable()
    const unanswered = stage.trap({ from: 'client', name: 'write' }, { lose: 'reply' })
    const written = stage.add(1)
    await unanswered.sprung
    await stage.world.sleep(20)
    if (between === 'a split') await stage.db.tables.addSplits('t', ['s'])
    else stage.crash()
    await written
    expect(stage.world.probes.get('resend recognised')).toBeGreaterThan(0)
    expect(await stage.read()).toEqual(['r=1'])
  }),
)

test('a server marked as stopping ends even if the master and the client crash before the second word', () =>
  scenario(async (stage) => {
    await stage.createTable()
    const { process } = stage.cluster.servers.get('tserver1')!
    const order = stage.trap({ name: 'stopServer', holding: '"now":true' }, { crash: true, lose: 'request' })
    void stage.db.servers.stop('tserver1')
    await order.sprung
    stage.crash('client1')
    await stage.until('the server has been replaced', () => stage.cluster.process('tserver1') !== process)
  }))

test.each(['offline', 'delete'] as const)('a creation that repeats its last step does not undo a later %s', (later) =>
  scenario(async (stage) => {
    const { world, db, otherDb } = stage
    const telling = holdBack(world, { name: 'refreshCatalog' })
    const creating = db.tables.create('t')
    await telling.sprung
    const [creation] = await otherDb.fate.list()
    const mend = afflict(world, { name: 'coordinator.commit', about: `fate/open/${creation!.id}` }, { lose: 'request' })
    await telling.release()
    await otherDb.tables[later]('t')
    stage.crash('master1')
    mend()
    await creating
    const left = (await db.tables.list()).filter(({ name }) => name === 't')
    expect(left).toMatchObject(later === 'offline' ? [{ online: false }] : [])
  }),
)
