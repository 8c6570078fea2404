import { expect, test } from 'vitest'
import { ConditionalMutation, Mutation } from '../../../src/index.js'
import { atEachCall, manyRows, scenario } from './stage.js'

const SMALL_PAGES = { 'table.scan.max.memory': '1K' }

test('a batch scan with bounds from before a merge and new splits gives each cell once', () =>
  scenario(async (stage) => {
    const { db, otherDb } = stage
    const { mutations, lines } = manyRows(100)
    await stage.createTable({ splits: ['r0020', 'r0040', 'r0060', 'r0080'] })
    await stage.write(mutations)
    await otherDb.tables.merge('t')
    await otherDb.tables.addSplits('t', ['r0030', 'r0070'])
    // The cache now holds new tablets beside old ones.
    await db.get('t', 'r0099')
    expect((await db.batchScan('t').toArray()).map((cell) => `${cell.row}=${cell.value}`).sort()).toEqual(lines)
  }))

test('scans that are left free their server, and an open one neither holds its tablet nor loses its place', () =>
  scenario(async (stage) => {
    const { db } = stage
    const { mutations, lines } = manyRows(400)
    await stage.createTable({ properties: { ...SMALL_PAGES, 'table.file.compress.blocksize': '1K' } })
    // A page holds whole batches, so only a file's small blocks make it small. The last rows stay in memory.
    await stage.write(mutations.slice(0, 390))
    await db.tables.flush('t')
    await stage.write(mutations.slice(390))
    const open = async () => {
      const cells = db.scan('t', { isolated: true })[Symbol.asyncIterator]()
      return { cells, first: (await cells.next()).value }
    }
    const left = await Promise.all(Array.from({ length: 1000 }, open))
    const { cells, first } = await open()
    const listed = async () => (await db.servers.scans()).filter(({ table }) => table === 't').length
    expect(await listed()).toBe(1001)
    await Promise.all(left.map((each) => each.cells.return!()))
    await stage.world.sleep(100)
    expect(await listed()).toBe(1)

    await db.servers.stop(stage.owner()!)
    const read = [first]
    for await (const cell of cells) read.push(cell)
    expect(read.map((cell) => `${cell.row}=${cell.value}`)).toEqual(lines)
  }))

test('a conditional write whose server dies at any point is accepted, and applied once', () =>
  atEachCall(async (stage, arm) => {
    await stage.createTable()
    await stage.add(1)
    const crash = arm({ from: stage.owner()!, name: /^journal\./ }, { crash: true })
    const mutation = new ConditionalMutation('r').ifEquals('f', 'q', '1').put('f', 'q', '10')
    expect(await stage.db.conditionalWriter('t').write(mutation)).toEqual({ status: 'accepted' })
    crash.disarm()
    expect(await stage.read()).toEqual(['r=11'])
  }))

test('the collector spares the files of an offline scan', () =>
  scenario(async (stage) => {
    const { db } = stage
    const { mutations, lines } = manyRows(3000)
    await stage.createTable({ properties: { ...SMALL_PAGES, 'table.file.compress.blocksize': '1K' } })
    await stage.write(mutations)
    await db.tables.offline('t')
    const read: string[] = []
    for await (const cell of db.scan('t', { offline: true })) {
      if (read.push(`${cell.row}=${cell.value}`) > 1) continue
      await db.tables.online('t')
      await stage.write([new Mutation('z').put('f', 'q', '1')])
      await db.tables.compact('t')
      await stage.world.sleep(4000)
    }
    expect(read).toEqual(lines)
  }))
