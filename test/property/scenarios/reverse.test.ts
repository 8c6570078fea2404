import { expect, test } from 'vitest'
import { Mutation } from '../../../src/index.js'
import { atEachCall, manyRows, scenario } from './stage.js'

const SMALL = { 'table.scan.max.memory': '200', 'table.file.compress.blocksize': '200' }
const SHRUNK = { shrunk: ['first reverse window', 'cells of a tally'] }

test('a reverse scan keeps its place through a merge, a split and a crash', () =>
  scenario(async (stage) => {
    const { mutations, lines } = manyRows(300)
    await stage.createTable({ properties: SMALL, splits: ['r0100', 'r0200'] })
    await stage.write(mutations)
    await stage.db.tables.flush('t')
    const read: string[] = []
    for await (const cell of stage.db.scan('t', { reverse: true })) {
      const count = read.push(`${cell.row}=${cell.value}`)
      if (count === 20) await stage.otherDb.tables.merge('t')
      if (count === 90) await stage.otherDb.tables.addSplits('t', ['r0050', 'r0150', 'r0250'])
      if (count === 170) stage.crash(stage.owner('r0100'))
    }
    expect(read).toEqual(lines.toReversed())
  }, SHRUNK))

test('a reverse scan that is not isolated goes on inside a wide row after a crash', () =>
  scenario(async (stage) => {
    await stage.createTable({ properties: SMALL })
    const columns = Array.from({ length: 200 }, (_, column) => String(1000 + column))
    const wide = columns.reduce((mutation, column) => mutation.put('v', column, ''), new Mutation('m'))
    await stage.write([new Mutation('a').put('v', '', ''), wide, new Mutation('z').put('v', '', '')])
    await stage.db.tables.flush('t')
    const read: string[] = []
    for await (const cell of stage.db.scan('t', { reverse: true, rowBufferBytes: 50, isolated: false })) {
      if (read.push(`${cell.row}${cell.qualifier}`) === 40) stage.crash(stage.owner('m'))
    }
    expect(read).toEqual(['z', ...columns.map((column) => `m${column}`), 'a'])
  }, SHRUNK))

test('a count is exact wherever its server dies', () =>
  atEachCall(async (stage, arm) => {
    await stage.createTable({ properties: SMALL })
    await stage.write(manyRows(150).mutations.map((mutation) => mutation.put('v', 'second', '')))
    await stage.db.tables.flush('t')
    arm({ from: stage.owner()! }, { crash: true })
    expect(await stage.db.count('t')).toEqual({ rows: 150, cells: 300 })
  }, SHRUNK))
