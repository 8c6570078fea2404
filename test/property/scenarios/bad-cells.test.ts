// A cell that an iterator fails on harms only the scans that meet it.
import { expect, test } from 'vitest'
import { iterators, Mutation, Range } from '../../../src/index.js'
import { failsWith, put, read, write } from '../../api/support.js'
import { FileReader } from '../checks/files.js'
import { logBytes } from '../checks/limits.js'
import { SUMMING } from '../model/rows.js'
import { ONE_SERVER, type Stage, scenario } from './stage.js'

const BAD = put('bad', '1.5')
/** It runs in flushes alone, so nothing else would hide what it drops. */
const ERASER = {
  'table.iterator.minc.erase': '30,regex',
  'table.iterator.minc.erase.opt.valueRegex': 'secret',
  'table.iterator.minc.erase.opt.negate': 'true',
}

function withBadCells(script: (stage: Stage) => Promise<void>, site = {}): Promise<void> {
  const allowing = (stage: Stage): Promise<void> => {
    stage.world.harms.add('failing iterator')
    return script(stage)
  }
  return scenario(allowing, { ...ONE_SERVER, site })
}

const stored = (stage: Stage, row: string) => new FileReader(stage.world).row(stage.tablet(row), row)

test('a flush keeps every addend beside a bad cell, and a scan names the table, the iterator, the cell and the way out', () =>
  withBadCells(async (stage) => {
    await stage.createTable()
    await stage.write([put('a', '1'), put('a', '2'), BAD])
    await stage.db.tables.flush('t')
    await stage.add(4, 'a')
    expect(await read(stage.db, 't', { range: Range.exact('a') })).toEqual(['a=7'])
    const message = new RegExp(`^Iterator "${SUMMING.name}".* on table t: .*\\{bad f:q \\[\\]\\}.*deleteCells`)
    await expect(stage.read()).rejects.toMatchObject({
      code: 'ITERATOR_FAILED',
      message: expect.stringMatching(message),
    })
    await failsWith(stage.db.get('t', 'bad'), 'ITERATOR_FAILED', 'on table t')
    expect(await read(stage.db, 't', { tolerant: true })).toEqual(['a=7', 'bad=1.5'])
  }))

test.each<[string, (stage: Stage) => Promise<unknown>]>([
  ['a mutation', (stage) => stage.write([new Mutation('bad').delete('f', 'q')])],
  ['deleteCells', ({ db }) => db.deleteCells('t', { range: Range.exact('bad') })],
  ['deleteRows', ({ db }) => db.tables.deleteRows('t', { after: 'b', through: 'c' })],
])('a bad cell is deleted by %s, from memory or from a file', (_, remove) =>
  withBadCells(async (stage) => {
    await stage.createTable()
    for (const [round, isFlushed] of [false, true].entries()) {
      await stage.write([put('a', '1'), put('bad', '3'), BAD])
      if (isFlushed) await stage.db.tables.flush('t')
      await remove(stage)
      expect(await stage.read()).toEqual([`a=${round + 1}`])
      await stage.db.tables.compact('t', { flush: true })
    }
  }),
)

test('a bad cell under a label shows in no error and no tolerant scan of a reader who lacks the label', () =>
  withBadCells(async (stage) => {
    const { db } = stage
    await stage.createTable()
    await stage.write([put('a', '1'), new Mutation('hush').put('f', 'q', 'hush', { visibility: 'x' })])
    await db.tables.flush('t')
    expect(await stage.read()).toEqual(['a=1'])
    expect(await read(db, 't', { tolerant: true })).toEqual(['a=1'])
    const error = await db.tables.compact('t').catch((each) => each)
    expect(error.code).toBe('ITERATOR_FAILED')
    expect(error.message).not.toContain('hush')
  }))

test('what a flush filter drops stays hidden when the flush fails, also after a crash, and is erased later', () =>
  withBadCells(async (stage) => {
    const { db } = stage
    const note = (row: string) => new Mutation(row).put('v', 'q', 'secret')
    await stage.createTable()
    await stage.write([note('earlier')])
    await db.tables.flush('t')
    await db.settings.set(ERASER, { table: 't' })
    await stage.write([note('later'), BAD])
    await db.tables.flush('t')
    stage.crash()
    expect(await db.get('t', 'later')).toEqual([])
    await db.deleteCells('t', { range: Range.exact('bad') })
    expect(await stage.read()).toEqual(['earlier=secret'])
    expect(Object.values(await stored(stage, 'later'))).toEqual(['secret'])
    await db.tables.compact('t', { flush: true })
    expect(await stored(stage, 'later')).toEqual({})
    expect(await stage.read()).toEqual(['earlier=secret'])
  }))

test.each([{}, ERASER])(
  'files stay few and sums exact while every compaction meets a bad cell, with %j',
  (properties) =>
    withBadCells(
      async (stage) => {
        await stage.createTable({ properties })
        for (let round = 0; round < 20; round++) {
          await stage.write([put('a', '1'), ...(round % 3 === 0 ? [BAD] : [])])
          await stage.db.tables.flush('t')
          expect(stage.tablet().files.length).toBeLessThanOrEqual(6)
        }
        expect(await read(stage.db, 't', { range: Range.exact('a') })).toEqual(['a=20'])
      },
      { 'table.file.max': '4' },
    ),
)

test('an idle tablet with a bad cell is not rewritten over and over', () =>
  withBadCells(
    async (stage) => {
      await stage.createTable()
      await stage.write([BAD])
      await stage.db.tables.flush('t')
      const tenth = stage.trap({ name: 'volume.create', nth: 10 }, {})
      await stage.world.sleep(40_000)
      expect(tenth.caught).toBeUndefined()
    },
    { 'table.compaction.major.everything.idle': '1s', 'instance.lease': '20s' },
  ))

test('a bad cell keeps neither the log nor the memory from another table', () =>
  withBadCells(
    async (stage) => {
      const { db, world } = stage
      await stage.createTable()
      await db.tables.create('other')
      await stage.write([BAD])
      for (let round = 0; round < 40; round++) {
        await stage.write([put(`row${round}`, '1'), new Mutation('r').put('v', 'q', Buffer.alloc(5000))])
        await write(db, 'other', [put('r', Buffer.alloc(5000))])
      }
      await world.sleep(5000)
      expect(await logBytes(world, stage.cluster.memberIds()[0]!)).toBeLessThan(40_000)
    },
    { 'tserver.walog.max.size': '20K', 'tserver.memory.maps.max': '64K' },
  ))

test('a stack that would open too many copies or iterators is refused, and stops no flush', () =>
  withBadCells(async (stage) => {
    const { db } = stage
    const stack = (length: number) =>
      Array.from({ length }, (_, at) => iterators.largeRows({ maxColumns: 5, name: `n${at}`, priority: 30 + at }))
    await stage.createTable()
    await stage.add(1)
    expect(await read(db, 't', { iterators: stack(9) })).toEqual(['r=1'])
    await failsWith(read(db, 't', { iterators: stack(10) }), 'TOO_LARGE', 'tserver.iterators.copies.max')
    await failsWith(read(db, 't', { iterators: stack(101) }), 'TOO_LARGE', 'tserver.iterators.max')
    await db.tables.create('stacked', { iterators: stack(24) })
    await write(db, 'stacked', [put('r')])
    await db.tables.flush('stacked')
    for (const { name } of stack(24)) await db.iterators.remove(name, { table: 'stacked' })
    expect(await read(db, 'stacked')).toEqual(['r=v'])
  }))
