// Not a scenario: the servers' own scans come and go in the list, and change the columns' widths.
import { expect, test } from 'vitest'
import { Mutation, open } from '../../../src/index.js'
import { write } from '../../api/support.js'
import { playScenario } from './scenario.js'

test('listscans shows an open scan under its titles', async () => {
  await using db = await open({ memory: true })
  await db.tables.create('t', { properties: { 'table.scan.max.memory': '1K' } })
  const mutations = Array.from({ length: 2000 }, (_, row) => new Mutation(`r${row}`).put('f', 'q', 'v'.repeat(1000)))
  await write(db, 't', mutations)
  const scan = db.scan('t', { columns: ['f'] })[Symbol.asyncIterator]()
  await scan.next()

  const [, ...lines] = (await playScenario(db, 'root@moraine> listscans')).trimEnd().split('\n')
  const [titles, ...rows] = lines.map((line) => line.split(/ +\| ?/))
  await scan.return()
  expect(titles.join(' | ')).toBe(
    'TABLET SERVER | AGE | LAST | STATE | TYPE | USER | TABLE | COLUMNS | AUTHORIZATIONS | TABLET | SCAN ID | ITERATORS | ITERATOR OPTIONS',
  )
  const ofTable = rows.map((row) => row.slice(4, 8)).filter(([, , table]) => table === 't')
  expect(ofTable).toEqual([['SINGLE', 'root', 't', '[f]']])
})
