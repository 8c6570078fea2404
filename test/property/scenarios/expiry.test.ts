// Cells that have aged leave the disk, and only those.
import { expect, test } from 'vitest'
import { iterators } from '../../../src/index.js'
import { put } from '../../api/support.js'
import { ONE_SERVER, type Stage, scenario } from './stage.js'

const DAY_MS = 86_400_000
const IDLE = {
  'table.compaction.minor.idle': '500ms',
  'table.compaction.major.everything.idle': '1s',
  'instance.lease': '10s',
}

const pathsOf = (stage: Stage) => stage.tablet().files.map(({ path }) => path)

/** Also for the processes that start later. */
function setClocks({ world }: Stage, skewMs: number): void {
  const { clock } = world
  const now = Object.getPrototypeOf(clock).now.bind(clock)
  clock.now = () => now() + skewMs
}

test.each([
  ['an age-off filter', iterators.ageOff({ ttlMs: 15_000 })],
  ['a column age-off filter', { name: 'a', priority: 15, className: 'colageoff', options: { f: '15000' } }],
])('an idle tablet is left alone until %s would drop a cell, and then sheds it', (_, filter) =>
  scenario(
    async (stage) => {
      await stage.createTable({ iterators: [filter] })
      await stage.add(1)
      await stage.world.sleep(5000)
      const compacted = pathsOf(stage)
      await stage.world.sleep(8000)
      expect([compacted.length, pathsOf(stage)]).toEqual([1, compacted])
      await stage.world.sleep(7000)
      expect(pathsOf(stage)).toEqual([])
    },
    { ...ONE_SERVER, site: IDLE },
  ),
)

test('a filter that is attached to a table which is already compact erases too', () =>
  scenario(
    async (stage) => {
      await stage.createTable()
      await stage.add(1)
      await stage.world.sleep(5000)
      await stage.db.iterators.attach(iterators.ageOff({ ttlMs: 1000, priority: 5 }), { table: 't' })
      await stage.until('the file has gone', () => pathsOf(stage).length === 0)
    },
    { ...ONE_SERVER, site: IDLE },
  ))

test.each([
  ['while the server runs', false],
  ['before the server starts', true],
])('a clock that jumps years ahead %s erases nothing', (_, restarts) =>
  scenario(
    async (stage) => {
      const { db } = stage
      await stage.createTable({ iterators: [iterators.ageOff({ ttlMs: 30 * DAY_MS })] })
      await stage.write([put('filed')])
      await db.tables.flush('t')
      await stage.write([put('logged')])
      if (restarts) stage.crash()
      setClocks(stage, 3650 * DAY_MS)
      for (let round = 0; round < 2; round++) {
        await db.tables.compact('t', { flush: true })
        await stage.world.sleep(3000)
        stage.crash()
      }
      setClocks(stage, 0)
      expect(await stage.read()).toEqual(['filed=v', 'logged=v'])
    },
    { ...ONE_SERVER, site: { ...IDLE, 'instance.lease': '1s' } },
  ),
)
