import { expect, test } from 'vitest'
import { ConditionalMutation, Mutation } from '../../../src/index.js'
import { ones, pathsIn, putFile } from '../../support/rfiles.js'
import { afflict, holdBack } from '../world/script.js'
import { atEachCall, manyRows, type Stage, scenario } from './stage.js'

/** Every write of the master, to the coordinator, the volume and the tablets. */
const WRITES = /^(coordinator\.commit|volume\.(create|finish|remove)|write|importFiles)/

async function importOnes(stage: Stage, ...rows: string[]): Promise<void> {
  await putFile(stage.world.volume, 'in/a.rf', ones(...rows))
  await stage.db.tables.importDirectory('t', 'in', { setTime: true })
}

test('a bulk import survives the death of the master at each of its writes', () =>
  atEachCall(async (stage, arm) => {
    const { volume } = stage.world
    await stage.createTable({ splits: ['m'] })
    await putFile(volume, 'in/a.rf', ones('a', 'z'))
    await (await volume.create('in/bad.rf')).finish()
    const armed = arm({ from: 'master', name: WRITES }, { crash: true })
    await stage.db.tables.importDirectory('t', 'in', { failures: 'bad', setTime: true })
    armed.disarm()
    expect(await stage.read()).toEqual(['a=1', 'z=1'])
    expect(await pathsIn(volume, 'in')).toEqual([])
    expect(await pathsIn(volume, 'bad')).toEqual(['bad/bad.rf', 'bad/failures.txt'])
  }))

test('a bulk import survives the death of a tablet server at each of its writes', () =>
  atEachCall(async (stage, arm) => {
    await stage.createTable({ splits: ['m'], timeType: 'logical' })
    await stage.add(10, 'z')
    const armed = arm({ from: 'tserver', name: /^(volume\.finish|write|journal\.append)/ }, { crash: true })
    await importOnes(stage, 'a', 'z')
    armed.disarm()
    expect(await stage.read()).toEqual(['a=1', 'z=11'])
  }))

test('an export and its import survive the death of the master at each of its writes', () =>
  atEachCall(async (stage, arm) => {
    const { tables } = stage.db
    await stage.createTable({ splits: ['m'] })
    await stage.add(5)
    await tables.offline('t')
    const armed = arm({ from: 'master', name: WRITES }, { crash: true })
    await tables.export('t', 'out', { copyFiles: true })
    await tables.import('u', 'out')
    armed.disarm()
    await tables.delete('t')
    expect((await stage.db.scan('u').toArray()).map(({ row, value }) => `${row}=${value}`)).toEqual(['r=5'])
    expect((await tables.splits('u')).map(String)).toEqual(['m'])
    expect(await pathsIn(stage.world.volume, 'out')).toEqual(['out/distcp.txt', 'out/exportMetadata.zip'])
  }))

test.each(['request', 'reply'] as const)(
  'a file for three tablets counts once, through a split and a lost %s',
  (lose) =>
    scenario(async (stage) => {
      await stage.createTable({ splits: ['g', 'p'] })
      const held = holdBack(stage.world, { name: 'importFiles' })
      const failed = stage.trap({ from: 'tserver', name: 'write', holding: 'import' }, { fail: true, lose })
      const imported = importOnes(stage, 'a', 'd', 'h', 'l', 'q', 'x')
      await held.sprung
      await stage.db.tables.addSplits('t', ['c', 'j', 't'])
      await held.release()
      await imported
      expect(failed.caught).toBeDefined()
      expect(await stage.read()).toEqual(['a=1', 'd=1', 'h=1', 'l=1', 'q=1', 'x=1'])
    }),
)

test('an import returns only once its cells can be read, when the tablet is slow to hear that its row is stored', () =>
  scenario(async (stage) => {
    await stage.createTable()
    const lost = stage.trap({ from: 'tserver', name: 'write', holding: 'import' }, { lose: 'reply' })
    await importOnes(stage, 'r')
    expect(lost.caught).toBeDefined()
    expect(await stage.read()).toEqual(['r=1'])
  }))

test('a filtering compaction returns only once its cells are gone, in the same case', () =>
  scenario(async (stage) => {
    await stage.createTable()
    await stage.add(1)
    const lost = stage.trap({ from: 'tserver', name: 'write', holding: 'compact' }, { lose: 'reply' })
    const iterators = [{ name: 'old', priority: 30, className: 'tsfilter', options: { end: 'LONG0' } }]
    await stage.db.tables.compact('t', { iterators })
    expect(lost.caught).toBeDefined()
    expect(await stage.read()).toEqual([])
  }))

test('a load request that outlives its import, a compaction and the collector does nothing', () =>
  scenario(async (stage) => {
    await stage.createTable()
    const late = holdBack(stage.world, { name: 'importFiles' })
    await importOnes(stage, 'r')
    await stage.db.tables.compact('t')
    await stage.collect()
    await late.release()
    expect(await stage.read()).toEqual(['r=1'])
  }))

test.each(['millis', 'logical'] as const)(
  'imported cells fall between the writes around them, in %s time',
  (timeType) =>
    scenario(
      async (stage) => {
        await stage.createTable({ timeType })
        const put = (value: string, timestamp?: number) =>
          stage.write([new Mutation('r').put('v', '', value, { timestamp })])
        for (const setTime of [false, true]) {
          const timestamp = setTime ? undefined : 0
          await put('before', timestamp)
          await putFile(stage.world.volume, 'in/a.rf', [{ row: 'r', family: 'v', timestamp: 0, value: 'bulk' }])
          await stage.db.tables.importDirectory('t', 'in', { setTime })
          expect(await stage.read()).toEqual(['r=bulk'])
          stage.crash()
          await put('after', timestamp)
          expect(await stage.read()).toEqual(['r=after'])
        }
      },
      { site: { 'table.file.max': '1' } },
    ),
)

test('the collector works on during an import, and spares its files', () =>
  scenario(async (stage) => {
    const { ledger } = stage.world
    await stage.createTable()
    await stage.add(1)
    await stage.db.tables.flush('t')
    const replaced = stage.tablet().files[0]!.path
    const held = holdBack(stage.world, {
      from: 'master',
      name: 'volume.read',
      about: replaced.replace(/F\w+\.rf$/, 'I'),
    })
    const imported = importOnes(stage, 'r')
    await held.sprung
    await stage.db.tables.compact('t')
    await stage.until('the replaced file is collected', () => !ledger.files.has(replaced))
    expect([...ledger.files].filter((path) => /\/I\w+\.rf$/.test(path))).toHaveLength(1)
    await held.release()
    await imported
    expect(await stage.read()).toEqual(['r=2'])
  }))

test('the collector spares a file that an open scan reads, and takes it afterwards', () =>
  scenario(async (stage) => {
    const { mutations, lines } = manyRows(200)
    const small = { 'table.scan.max.memory': '256', 'table.file.compress.blocksize': '128' }
    await stage.createTable({ properties: { ...small, 'table.cache.block.enable': 'false' } })
    await stage.write(mutations)
    await stage.db.tables.flush('t')
    const { path } = stage.tablet().files[0]!
    const seen: string[] = []
    for await (const { row, value } of stage.db.scan('t')) {
      if (seen.push(`${row}=${value}`) > 1) continue
      await stage.db.tables.compact('t')
      const between = stage.tablet().files[0]!.path
      await stage.db.tables.compact('t')
      await stage.until('a later file is collected', () => !stage.world.ledger.files.has(between))
      expect(stage.world.ledger.files).toContain(path)
    }
    expect(seen).toEqual(lines)
    await stage.collect()
  }))

test("a client cannot name the instance's own directory, or leave the volume", () =>
  scenario(async (stage) => {
    const { tables } = stage.db
    await stage.createTable()
    await importOnes(stage, 'r')
    const own = stage.tablet().files[0]!.path.replace(/\/[^/]+$/, '')
    await putFile(stage.world.volume, 'in/a.rf', ones('r'))
    for (const directory of [own, own.toUpperCase(), `in/../${own}`, '../outside', '/outside']) {
      const refusal = { code: 'INVALID_ARGUMENT' }
      await expect(tables.importDirectory('t', directory)).rejects.toMatchObject(refusal)
      await expect(tables.importDirectory('t', 'in', { failures: directory })).rejects.toMatchObject(refusal)
      await expect(tables.import('u', directory)).rejects.toMatchObject(refusal)
    }
    expect(await stage.read()).toEqual(['r=1'])
  }))

test('the collector spares a file that a slow check of conditions reads', () =>
  scenario(async (stage) => {
    const { mutations } = manyRows(20)
    await stage.createTable({
      properties: { 'table.file.compress.blocksize': '16', 'table.cache.block.enable': 'false' },
    })
    await stage.write(mutations)
    await stage.db.tables.flush('t')
    const reads = { name: 'volume.read', about: stage.tablet().files[0]!.path }
    const begun = stage.trap(reads, {})
    afflict(stage.world, reads, { delayMs: 400 })
    // Backwards, so that no block is read ahead.
    const guarded = mutations
      .toReversed()
      .map(({ row }) => new ConditionalMutation(row).ifEquals('f', 'q', '1').put('v', '', 'set'))
    const results = stage.db.conditionalWriter('t').writeAll(guarded)
    await begun.sprung
    await stage.db.tables.compact('t', { flush: false })
    // Three rounds of the collector, in simulated time.
    await stage.world.sleep(3000)
    expect(stage.world.ledger.files).toContain(reads.about)
    expect((await results).map(({ status }) => status)).toEqual(guarded.map(() => 'accepted'))
  }))
