// A table of very many tablets, beside callers who want just one.
import { expect, test } from 'vitest'
import { failsWith, put, rowName, write } from '../../api/support.js'
import { afflict } from '../world/script.js'
import { ONE_SERVER, scenario } from './stage.js'

const splits = (count: number) => Array.from({ length: count }, (_, at) => rowName(at))

test('too many splits are refused before any is made, however many operations would carry them', () =>
  scenario(
    async ({ db }) => {
      await failsWith(db.tables.create('t', { splits: splits(100_000) }), 'TOO_LARGE', 'at least 100000 tablets')
      expect(await db.tables.exists('t')).toBe(false)
      await db.tables.create('t', { splits: splits(30) })
      await failsWith(db.tables.addSplits('t', splits(100_000)), 'TOO_LARGE', 'master.table.tablets.max')
      await failsWith(db.tables.addSplits('t', splits(40)), 'TOO_LARGE', 'at least 41 tablets')
      expect(await db.tables.splits('t')).toHaveLength(30)
      await db.tables.addSplits('t', splits(39))
    },
    { tabletServers: 2, collectors: 0, site: { 'master.table.tablets.max': '20' } },
  ))

test.each([
  ['the master', { shrunk: ['loads of one table for each server'] }],
  ['the server', { site: { 'tserver.tablet.load.concurrent.max': '1' } }],
])('while %s works through a large table, its last tablet and another table are served at once', (_, options) =>
  scenario(
    async ({ db, world }) => {
      afflict(world, { from: 'tserver', name: 'journal.append' }, { delayMs: 30 })
      await db.tables.create('t', { splits: splits(200) })
      await write(db, 't', [put('z')])
      await db.tables.create('other')
      await write(db, 'other', [put('a')])
      const hosted = world.ledger.tabletsOf(world.ledger.tableId('t')!).filter(({ locations }) => locations[0]?.hosted)
      expect(hosted.length).toBeLessThan(100)
    },
    { ...ONE_SERVER, checksCoverage: false, ...options },
  ),
)
