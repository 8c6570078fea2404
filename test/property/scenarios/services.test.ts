// A journal that stays full until it is trimmed, a shared folder that goes away, and the logs of an earlier instance.
import { describe, expect, test } from 'vitest'
import { Mutation } from '../../../src/index.js'
import { put, read } from '../../api/support.js'
import { SHARED_FOLDER } from '../world/mount.js'
import { atEachCall, ONE_SERVER, type Stage, scenario } from './stage.js'

const LIMIT_BYTES = 60_000
const ON_FOLDER = { site: { 'instance.volumes': SHARED_FOLDER } }

/** Each write adds 1 to the sum, and about 2 kB to the log. */
async function writeMany(stage: Stage, count: number, bytes = 2000): Promise<void> {
  for (let done = 0; done < count; done++)
    await stage.write([new Mutation('r').put('f', 'q', '1').put('pad', 'q', 'x'.repeat(bytes))])
}

async function sum({ db }: Stage): Promise<number> {
  return Number((await db.scan('t').toArray())[0]!.value)
}

function movedFiles({ world }: Stage): string[] {
  return [...world.ledger.files].filter((path) => path.endsWith('.log'))
}

/** As release 0.1.0 leaves it: past its limit with writes that are in no file, and with no log marked. */
async function fillAndCrash(stage: Stage): Promise<void> {
  const { world, cluster } = stage
  await stage.createTable()
  await writeMany(stage, 40)
  for (const name of cluster.named('tserver')) stage.crash(name)
  world.logOwners.clear()
  world.journalLimit.set(LIMIT_BYTES, true)
}

describe('a journal with a limit', () => {
  test('is never filled, because tablets flush and writers wait', () =>
    scenario(async (stage) => {
      const { world } = stage
      world.journalLimit.set(LIMIT_BYTES, true)
      await stage.createTable()
      await world.sleep(1500)
      const slow = (call: { name: string }) => (call.name === 'volume.finish' ? { delayMs: 300 } : undefined)
      world.rules.add(slow)
      await writeMany(stage, 100)
      expect(await sum(stage)).toBe(100)
      expect(world.probes.has('writer held for the journal')).toBe(true)
      expect(world.probes.has('journal full')).toBe(false)
    }))

  test('takes every write when its limit cannot be seen, and what was moved out is collected', () =>
    scenario(async (stage) => {
      stage.world.journalLimit.set(LIMIT_BYTES, false)
      await stage.createTable()
      await writeMany(stage, 100)
      expect(stage.world.probes.has('log moved to a volume')).toBe(true)
      for (const table of ['t', 'accumulo.metadata', 'accumulo.root']) await stage.db.tables.flush(table)
      await stage.until('no moved records are left', () => movedFiles(stage).length === 0)
      expect(await sum(stage)).toBe(100)
    }))

  test('takes a write that is larger than itself, and recovers it', () =>
    scenario(
      async (stage) => {
        const { world } = stage
        world.journalLimit.set(LIMIT_BYTES, true)
        await stage.createTable()
        await world.sleep(1500)
        await writeMany(stage, 1, 3 * LIMIT_BYTES)
        expect(world.probes.has('journal full')).toBe(false)
        stage.crash()
        expect(await sum(stage)).toBe(1)
      },
      { recordBytesMax: 4000 },
    ))

  test('serves the other tables while one cannot flush', () =>
    scenario(async (stage) => {
      const { world, db } = stage
      world.journalLimit.set(LIMIT_BYTES, true)
      await stage.createTable()
      await db.tables.create('stuck')
      await db.write('stuck', [put('a', 'kept')])
      world.fullTables.add(world.ledger.tableId('stuck')!)
      await world.sleep(1500)
      await writeMany(stage, 100)
      world.fullTables.clear()
      stage.crash()
      expect([await sum(stage), await read(db, 'stuck')]).toEqual([100, ['a=kept']])
    }, ONE_SERVER))

  test('is recovered when it is already full, and its logs are then collected', () =>
    scenario(
      async (stage) => {
        await fillAndCrash(stage)
        await writeMany(stage, 1)
        expect(stage.world.probes.has('log read from a volume')).toBe(true)
        expect(await sum(stage)).toBe(41)
        await stage.settle()
        await stage.collect()
      },
      { tabletServers: 1 },
    ))

  test('loses nothing to a crash at any step of moving a log out', () =>
    atEachCall(async (stage, arm) => {
      await fillAndCrash(stage)
      const crash = arm({ from: 'tserver', name: 'journal.trim' }, { crash: true })
      await stage.until('a log has been moved', () => stage.world.probes.has('log read from a volume'))
      crash.disarm()
      expect(await sum(stage)).toBe(40)
    }, ONE_SERVER))
})

describe('a shared folder that goes away', () => {
  test('takes no flush until it is back', () =>
    scenario(async (stage) => {
      const { world, db } = stage
      await stage.createTable()
      await writeMany(stage, 3)
      world.mount.goAway()
      const flushed = db.tables.flush('t')
      await world.sleep(3000)
      world.mount.comeBack()
      await flushed
      stage.crash()
      expect(await sum(stage)).toBe(3)
    }, ON_FOLDER))

  test('takes no records of a full journal until it is back', () =>
    scenario(async (stage) => {
      const { world } = stage
      await fillAndCrash(stage)
      world.mount.goAway()
      await world.sleep(3000)
      world.mount.comeBack()
      await stage.settle()
      expect(await sum(stage)).toBe(40)
    }, ON_FOLDER))
})

test("the collector leaves an earlier instance's logs, marked or not", () =>
  scenario(async (stage) => {
    const { world } = stage
    const earlier = ['marked_gone1', 'unmarked_gone2']
    for (const log of earlier) await world.journal.create(log)
    await stage.createTable()
    const own = stage.tablet().logs[0]!.log
    world.logOwners.clear()
    world.logOwners.set('marked_gone1', 'another')
    stage.crash()
    await stage.until('the dead log is collected', () => world.probes.has('log collected'))
    await world.sleep(3000)
    const left = await world.journal.list()
    expect(left).toEqual(expect.arrayContaining(earlier))
    expect(left).not.toContain(own)
  }))
