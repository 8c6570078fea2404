import { expect, test, vi } from 'vitest'
import { keepIndex, peopleIn } from '../../../examples/index-from-changes.js'
import { Mutation } from '../../../src/index.js'
import { openForTest } from '../../support/embedded.js'

vi.mock('moraine', () => import('../../../src/index.js'))

test('an indexer that dies before or after each of its writes applies every change once', async () => {
  const db = await openForTest({ memory: true })
  await db.tables.create('people', { splits: ['p3'], properties: { 'table.changes.retention': '1d' } })
  const cities = ['Oslo', 'Rome', 'Lima']
  const moves = Array.from({ length: 20 }, (_, at) => new Mutation(`p${at % 7}`).put('info', 'city', cities[at % 3]!))
  for (const move of [...moves, new Mutation('p0').delete('info', 'city')]) await db.write('people', move)

  const write = db.write.bind(db)
  let [calls, applied] = [0, 0]
  vi.spyOn(db, 'write').mockImplementation(async (...given) => {
    if (++calls % 3 === 0) throw new Error('killed before the write')
    await write(...given)
    applied++
    if (calls % 3 === 2) throw new Error('killed after the write')
  })
  const deaths: string[] = []
  const run = () =>
    keepIndex(db, { follow: false }).catch(({ message }) => deaths.push(message) < 100 && message.startsWith('killed'))
  while (await run());

  expect(new Set(deaths)).toEqual(new Set(['killed before the write', 'killed after the write']))
  expect(applied).toBe(21)
  expect(await Promise.all(cities.map((city) => peopleIn(db, city)))).toEqual([
    ['p1', 'p4'],
    ['p2', 'p5', 'p6'],
    ['p3'],
  ])
})
