import { expect, test } from 'vitest'
import { Mutation } from '../../../src/index.js'
import { afflict, holdBack } from '../world/script.js'
import { atEachCall, manyRows, scenario } from './stage.js'

test('flushed writes are not replayed, even after a second crash at any step of recovery', () =>
  atEachCall(async (stage, arm) => {
    await stage.createTable()
    for (let time = 0; time < 10; time++) await stage.add(1)
    await stage.write([new Mutation('x').put('v', 'q', 'gone')])
    await stage.db.tables.flush('t')
    await stage.write([new Mutation('x').delete('v', 'q')])
    await stage.db.tables.compact('t')
    await stage.collect()
    await stage.add(1)
    stage.crash()
    const second = arm({ from: 'tserver', name: /^(journal\.(fence|read)|volume\.finish|write)$/ }, { crash: true })
    expect(await stage.read()).toEqual(['r=11'])
    await stage.db.tables.flush('t')
    second.disarm()
    expect(await stage.read()).toEqual(['r=11'])
  }))

test('a tablet whose log cannot be read serves nothing until it can serve everything', () =>
  atEachCall(async (stage, arm) => {
    const { mutations, lines } = manyRows(100)
    await stage.createTable()
    for (let at = 0; at < 100; at += 5) await stage.write(mutations.slice(at, at + 5))
    stage.crash()
    arm({ name: /^journal\.(fence|read)$/ }, { fail: true, lose: 'request' })
    expect(await stage.read()).toEqual(lines)
  }))

test('a failed listing of the logs does not let the collector take one that is needed', () =>
  scenario(async (stage) => {
    const { mutations, lines } = manyRows(100)
    await stage.createTable()
    await stage.write(mutations)
    const listing = stage.trap({ name: 'journal.list' }, { fail: true })
    stage.cluster.downtimeMs = () => 4000
    for (const name of stage.cluster.named('tserver')) stage.crash(name)
    await listing.sprung
    expect(await stage.read()).toEqual(lines)
  }))

test('a paused server cannot commit a queued write after its log is recovered and collected', () =>
  scenario(async (stage) => {
    await stage.createTable()
    await stage.add(1)
    const stale = stage.owner()!
    const log = stage.tablet().logs[0]!.log
    const append = holdBack(stage.world, { from: stale, name: 'journal.append' })
    const queued = stage.add(20)
    await append.sprung
    stage.cluster.process(stale).pause(30_000)
    await stage.add(300, 'r', stage.otherDb)
    await stage.otherDb.tables.flush('t')
    while ((await stage.world.journal.list()).includes(log)) await stage.world.sleep(100)
    await append.release()
    stage.cluster.process(stale).resume()
    await queued
    expect(await stage.read()).toEqual(['r=321'])
    expect(await stage.world.journal.list()).not.toContain(log)
    stage.crash()
    expect(await stage.read()).toEqual(['r=321'])
  }))

test('an append whose reply is lost counts once, and its tablet stays where it is', () =>
  scenario(async (stage) => {
    await stage.createTable()
    const { locations } = stage.tablet()
    stage.trap({ name: 'journal.append', from: stage.owner()! }, { lose: 'reply' })
    await stage.add(1)
    expect(stage.world.probes.get('append stored but its reply lost')).toBe(1)
    expect(await stage.read()).toEqual(['r=1'])
    expect(stage.tablet().locations).toEqual(locations)
  }))

test('a compaction cut off at any storage call loses no operand', () =>
  atEachCall(async (stage, arm) => {
    await stage.createTable({ properties: { 'table.compaction.major.ratio': '100' } })
    for (const amount of [100, 20, 3]) {
      await stage.add(amount)
      await stage.db.tables.flush('t')
    }
    expect(stage.tablet().files).toHaveLength(3)
    const crash = arm({ from: stage.owner()!, name: /^(volume\.|journal\.append|write)/ }, { crash: true })
    await stage.db.tables.compact('t')
    crash.disarm()
    expect(stage.tablet().files).toHaveLength(1)
    expect(await stage.read()).toEqual(['r=123'])
  }))

test('a server whose stop runs out of time keeps the log of the tablets that it could not flush', () =>
  scenario(
    async (stage) => {
      await stage.createTable()
      await stage.add(1)
      // The root tablet is the last to go, so the drain is on its last step when the time is up.
      const root = stage.world.ledger.tabletsOf('+r')[0]!
      const mend = afflict(
        stage.world,
        { name: 'volume.create', about: root.files[0]!.path.slice(0, -24) },
        { fail: true },
      )
      await stage.cluster.stop('tserver1')
      mend()
      expect(await stage.world.journal.list()).toContain(root.logs.at(-1)!.log)
      expect(await stage.read()).toEqual(['r=1'])
    },
    { tabletServers: 1, site: { 'tserver.stop.timeout': '2s' } },
  ))
