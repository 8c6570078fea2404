import { expect, test } from 'vitest'
import { type Database, Mutation } from '../../../src/index.js'
import { read } from '../../api/support.js'
import { withoutStacks } from '../../support/stacks.js'
import { SUMMING } from '../model/rows.js'
import { afflict, holdBack } from '../world/script.js'
import { atEachCall, ONE_SERVER, type Stage, scenario } from './stage.js'

withoutStacks()

const ROWS = [...'acegi']
const ONES = ROWS.map((row) => `${row}=1`)
const MASTER_WRITES = { from: 'master', name: /^(write|coordinator\.commit)$/ }

const splits = async (db: Database, table = 't') => (await db.tables.splits(table)).join('')
const namespaces = async (db: Database) => (await db.namespaces.list()).map(({ name }) => name)

/** Five tablets, each with one row. */
async function fill(stage: Stage): Promise<void> {
  await stage.createTable({ splits: [...'bdfh'] })
  await stage.write(ROWS.map((row) => new Mutation(row).put('f', 'q', '1')))
}

type Case = [name: string, act: (db: Database) => Promise<void>, look: (db: Database) => Promise<unknown>, is: unknown]
const contents = (table: string) => async (db: Database) => [await splits(db, table), await read(db, table)]

test.each<Case>([
  ['merge', (db) => db.tables.merge('t'), contents('t'), ['', ONES]],
  [
    'range delete',
    (db) => db.tables.deleteRows('t', { after: 'a', through: 'g' }),
    contents('t'),
    ['bh', ['a=1', 'i=1']],
  ],
  ['clone', (db) => db.tables.clone('t', 'c'), contents('c'), ['bdfh', ONES]],
  ['rename', (db) => db.tables.rename('t', 'u'), contents('u'), ['bdfh', ONES]],
  [
    'turn offline and online',
    (db) => db.tables.offline('t').then(() => db.tables.online('t')),
    contents('t'),
    ['bdfh', ONES],
  ],
  // Removing an iterator and setting locality groups run the same steps.
  [
    'new iterator',
    (db) => db.iterators.attach({ ...SUMMING, name: 'more', priority: 11 }, { table: 't' }),
    async (db) => (await db.iterators.list({ table: 't', scopes: ['scan'] })).map(({ name }) => name),
    ['more', 'sum', 'vers'],
  ],
  [
    'change of namespaces',
    async (db) => {
      await db.namespaces.create('n')
      await db.namespaces.rename('n', 'm')
      await db.namespaces.delete('m')
    },
    namespaces,
    ['', 'accumulo'],
  ],
])("a %s survives the master's death at each of its writes", (_, act, look, expected) =>
  atEachCall(async (stage, arm) => {
    await fill(stage)
    const trap = arm(MASTER_WRITES, { crash: true })
    await act(stage.db)
    trap.disarm()
    expect(await look(stage.db)).toEqual(expected)
  }, ONE_SERVER),
)

test.each(['fail', 'delete'] as const)('fate %s, at each write of a merge, leaves the table whole', async (how) => {
  const endings = new Set<string>()
  await atEachCall(async (stage, arm) => {
    await fill(stage)
    const trap = arm({ from: 'master', name: 'write' }, { delayMs: 700 })
    const merged = stage.db.tables.merge('t').catch((error) => error.code)
    const [open] = (await Promise.race([trap.sprung, merged])) ? await stage.db.fate.list() : []
    const refusal = open && (await stage.db.fate[how](open.id).catch((error) => error.code))
    trap.disarm()
    const undone = open !== undefined && !refusal
    endings.add(undone ? 'stopped' : 'merged')
    expect([await merged, refusal ?? 'INVALID_ARGUMENT']).toEqual([undone ? 'ABORTED' : undefined, 'INVALID_ARGUMENT'])
    await stage.settle()
    expect(await stage.read()).toEqual(ONES)
    if (!undone || how === 'fail') expect(await splits(stage.db)).toBe(undone ? 'bdfh' : '')
  }, ONE_SERVER)
  expect([...endings].sort()).toEqual(['merged', 'stopped'])
})

test('a merge that is stuck half way is shown, refuses to fail, and gives its table back when deleted', () =>
  scenario(async (stage) => {
    const { tables, fate } = stage.db
    await fill(stage)
    let mend = (): void => undefined
    stage.world.rules.add(function stick(call) {
      if (call.name !== 'coordinator.commit' || stage.tablet('i').after !== undefined) return undefined
      stage.world.rules.delete(stick)
      mend = afflict(stage.world, { from: 'master', name: 'write' }, { fail: true, lose: 'request' })
      return undefined
    })
    const merged = tables.merge('t').catch((error) => error.code)
    await stage.until('widened', () => stage.tablet('i').after === undefined)
    const flushed = tables.flush('t').catch((error) => error.code)
    await stage.world.sleep(500)
    const [merge, flush] = await fate.list()
    expect(merge).toMatchObject({ operation: 'mergeTablets', state: 'running', step: 'remove the other tablets' })
    expect(flush).toMatchObject({ operation: 'flushTable', state: 'waiting', blockedBy: [merge.id] })
    await fate.fail(flush.id)
    expect(await flushed).toBe('ABORTED')
    await expect(fate.fail(merge.id)).rejects.toThrow('past its point of no return')
    const deleted = fate.delete(merge.id)
    await stage.until('abandoned', () => stage.world.probes.has('transaction abandoned'))
    mend()
    await deleted
    expect([await merged, await splits(stage.db), await stage.read()]).toEqual(['ABORTED', '', ONES])
  }))

test('a cancelled compaction ends, with those that wait behind it', () =>
  scenario(async (stage) => {
    await fill(stage)
    await stage.db.tables.flush('t')
    const mend = afflict(stage.world, { name: 'compactTablets' }, { fail: true, lose: 'request' })
    const codes = Promise.all([1, 2].map(() => stage.db.tables.compact('t').catch((error) => error.code)))
    await stage.world.sleep(200)
    await stage.db.tables.cancelCompactions('t')
    expect([await stage.db.fate.list(), await codes]).toEqual([[], ['ABORTED', 'ABORTED']])
    mend()
    await stage.db.tables.compact('t')
    expect(await stage.read()).toEqual(ONES)
  }))

test("cancelling compactions survives the master's death at each of its writes", () =>
  atEachCall(async (stage, arm) => {
    const { tables, fate } = stage.db
    await fill(stage)
    await tables.flush('t')
    const files = () => ROWS.map((row) => stage.tablet(row).files)
    const before = files()
    const late = holdBack(stage.world, { name: 'compactTablets' })
    const mend = afflict(stage.world, { name: 'compactTablets' }, { fail: true, lose: 'request' })
    const codes = Promise.all([1, 2].map(() => tables.compact('t').catch((error) => error.code)))
    await stage.world.sleep(200)
    expect((await fate.list()).map(({ state }) => state)).toEqual(['running', 'waiting'])
    const trap = arm(MASTER_WRITES, { crash: true })
    await tables.cancelCompactions('t')
    trap.disarm()
    expect([await fate.list(), await codes]).toEqual([[], ['ABORTED', 'ABORTED']])
    mend()
    await late.release()
    expect(files()).toEqual(before)
    await tables.compact('t')
    expect(files()).not.toEqual(before)
    expect(await stage.read()).toEqual(ONES)
  }, ONE_SERVER))

test.each([
  ['merge', (db: Database) => db.tables.merge('t'), ['c=1']],
  ['range delete', (db: Database) => db.tables.deleteRows('t', {}), []],
])('neither a late copy of a write nor its resend is applied after a %s', (_, act, expected) =>
  scenario(
    async (stage) => {
      const { world, otherDb } = stage
      await stage.createTable()
      const first = holdBack(world, { from: 'client', name: 'write' })
      const second = stage.trap({ from: 'client', name: 'write', nth: 2 }, { lose: 'reply' })
      const adding = stage.add(1, 'c')
      await second.sprung
      await world.sleep(10)
      const mend = world.cut('client1', '*')
      await otherDb.tables.addSplits('t', ['m'])
      await act(otherDb)
      await stage.settle()
      await first.release()
      mend()
      await adding
      expect(stage.world.probes.get('superseded write dropped')).toBeGreaterThan(0)
      expect(stage.world.probes.get('resend recognised')).toBeGreaterThan(0)
      expect(await stage.read()).toEqual(expected)
    },
    { tabletServers: 1 },
  ),
)

test('a clone keeps its files through a merge, the deletion of its source, and a collector whose scans fail', () =>
  scenario(async (stage) => {
    const { tables } = stage.db
    await fill(stage)
    await tables.merge('t')
    await tables.clone('t', 'c')
    const mend = afflict(stage.world, { from: 'gc', name: /scan/i }, { fail: true, lose: 'reply' })
    await tables.compact('t')
    await tables.delete('t')
    const { files } = stage.world.ledger
    const before = [...files]
    await stage.world.sleep(2500)
    expect([...files]).toEqual(expect.arrayContaining(before))
    mend()
    await stage.collect()
    await tables.offline('c')
    await tables.online('c')
    expect(await read(stage.db, 'c')).toEqual(ONES)
  }))

test('a client with stale tablets reads each row once after a merge and other splits', () =>
  scenario(async (stage) => {
    await fill(stage)
    expect(await stage.read(stage.otherDb)).toEqual(ONES)
    await stage.db.tables.merge('t')
    await stage.db.tables.addSplits('t', [...'cg'])
    expect(await stage.read(stage.otherDb)).toEqual(ONES)
  }))

test("a table whose id starts another's is merged, cloned and deleted alone", () =>
  scenario(async (stage) => {
    const { tables, namespaces } = stage.db
    await fill(stage)
    for (let id = 2; id < 36; id++) await namespaces.create(`n${id}`)
    await tables.clone('t', 'long')
    expect([(await tables.describe('t')).id, (await tables.describe('long')).id]).toEqual(['1', '10'])
    await tables.deleteRows('t', { after: 'd' })
    await tables.merge('t')
    await tables.clone('t', 'c')
    await tables.delete('t')
    expect(await contents('c')(stage.db)).toEqual(['', ['a=1', 'c=1']])
    expect(await contents('long')(stage.db)).toEqual(['bdfh', ONES])
  }))

test.each([
  ['split', (db: Database) => db.tables.addSplits('t', ['a'])],
  ['merge', (db: Database) => db.tables.merge('t')],
  ['range delete', (db: Database) => db.tables.deleteRows('t', { through: 'c' })],
])('a %s fails with the cause when flushes start to fail after its tablets are marked', (_, act) =>
  scenario(async (stage) => {
    await fill(stage)
    const mark = holdBack(stage.world, { from: 'master', name: 'write', holding: 'srv' })
    const outcome = act(stage.otherDb).catch((error) => error.code)
    await mark.sprung
    await stage.add(1, 'a')
    stage.world.full.add('volume')
    await mark.release()
    expect(await Promise.race([outcome, stage.world.sleep(10_000)])).toBe('STORAGE_FULL')
    stage.world.full.clear()
    await stage.settle()
    expect([await splits(stage.db), await stage.read()]).toEqual(['bdfh', ['a=2', ...ONES.slice(1)]])
  }),
)

test('taking a table offline names the cause while its flush keeps failing, and ends once that is mended', () =>
  scenario(
    async (stage) => {
      await fill(stage)
      stage.world.full.add('volume')
      await expect(stage.db.tables.offline('t')).rejects.toMatchObject({
        code: 'TIMEOUT',
        message: expect.stringMatching(/5 tablets of t are not yet offline\. The server tserver\d reports: .*full/),
      })
      stage.world.full.clear()
      await stage.db.tables.offline('t')
      await stage.db.tables.online('t')
      expect(await stage.read()).toEqual(ONES)
    },
    { timeoutMs: 10_000 },
  ))
