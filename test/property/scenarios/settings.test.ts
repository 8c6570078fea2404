import { expect, test } from 'vitest'
import { deferred } from '../../../src/base/async.js'
import { Mutation } from '../../../src/index.js'
import { afflict, matches } from '../world/script.js'
import { type Stage, scenario } from './stage.js'

const set = (stage: Stage, properties: Record<string, string>) => stage.db.settings.set(properties, { table: 't' })
const wait = (stage: Stage, ms: number) => stage.world.sleep(ms)
/** The first letter of a file's name says what made it. */
const kinds = (stage: Stage, row = 'r') =>
  stage
    .tablet(row)
    .files.map(({ path }) => path.split('/').at(-1)![0])
    .sort()
    .join('')
const NO_RATIO = { 'table.compaction.major.ratio': '1000' }

async function addFiles(stage: Stage, count: number, row = 'r') {
  for (let file = 0; file < count; file++) {
    await stage.add(1, row)
    await stage.db.tables.flush('t')
  }
}

test('an idle tablet is flushed, and later compacted to one file, once', () =>
  scenario(async (stage) => {
    await stage.createTable({ properties: NO_RATIO })
    await addFiles(stage, 1)
    await stage.add(1)
    await wait(stage, 3000)
    expect(kinds(stage)).toBe('F')
    await set(stage, { 'table.compaction.minor.idle': '2s' })
    await stage.until('flushed', () => kinds(stage) === 'FF')
    await set(stage, { 'table.compaction.major.everything.idle': '5s' })
    await stage.until('compacted', () => kinds(stage) === 'A')
    const { files } = stage.tablet()
    await wait(stage, 7000)
    expect(stage.tablet().files).toEqual(files)
    expect(await stage.read()).toEqual(['r=2'])
  }))

test('table.file.max bounds the files whatever the ratio', () =>
  scenario(async (stage) => {
    await stage.createTable({ properties: NO_RATIO })
    await addFiles(stage, 5)
    expect(kinds(stage)).toBe('FFFFF')
    await set(stage, { 'table.file.max': '3' })
    await stage.until('compacted', () => kinds(stage).length < 3)
    for (let round = 0; round < 4; round++) {
      await addFiles(stage, 1)
      expect(kinds(stage).length).toBeLessThanOrEqual(3)
    }
    expect(await stage.read()).toEqual(['r=9'])
  }))

test.each([1, 2])('at most %i major compactions run at once', (limit) =>
  scenario(
    async (stage) => {
      await stage.createTable({ splits: ['a', 'b'] })
      for (const row of 'abc') await addFiles(stage, 1, row)
      await stage.db.settings.set({ 'tserver.compaction.major.concurrent.max': String(limit) })
      const released = deferred()
      let started = 0
      const hold = (call) => {
        if (!matches(call, { name: 'volume.finish' }) || !call.about.includes('/A')) return undefined
        if (!call.about.includes(`/${stage.world.ledger.tableId('t')}/`)) return undefined
        started++
        return { until: released.promise }
      }
      stage.world.rules.add(hold)
      const compacted = stage.db.tables.compact('t')
      await stage.until('started', () => started > 0)
      // Less than the time after which a call that is held back fails.
      await wait(stage, 300)
      expect(started).toBe(limit)
      released.resolve()
      await compacted
      expect(started).toBe(3)
    },
    { tabletServers: 1 },
  ),
)

test('without the log, a crash loses exactly what was written since the last flush', () =>
  scenario(async (stage) => {
    await stage.createTable({ properties: { 'table.walog.enabled': 'false' } })
    await addFiles(stage, 1)
    await stage.add(10)
    await set(stage, { 'table.walog.enabled': 'true' })
    await stage.add(100)
    expect(await stage.read()).toEqual(['r=111'])
    stage.crash()
    expect(await stage.read()).toEqual(['r=101'])

    await set(stage, { 'table.walog.enabled': 'false' })
    await stage.add(1000)
    await stage.db.tables.offline('t')
    await stage.db.tables.online('t')
    expect(await stage.read()).toEqual(['r=1101'])
  }))

test('a server whose memory stays full starts afresh, and loses nothing', () =>
  scenario(
    async (stage) => {
      await stage.createTable()
      const before = stage.tablet().locations[0].server
      await stage.db.settings.set({ 'tserver.memory.maps.max': '256K', 'tserver.hold.time.max': '3s' })
      const heal = afflict(stage.world, { from: 'tserver', name: 'volume.finish' }, { fail: true })
      await stage.write([new Mutation('r').put('v', 'q', 'x'.repeat(300_000))])
      await stage.until('restarted', () => ![before, undefined].includes(stage.tablet().locations[0]?.server))
      heal()
      expect(await stage.read()).toEqual([`r=${'x'.repeat(300_000)}`])
    },
    { tabletServers: 1 },
  ))
