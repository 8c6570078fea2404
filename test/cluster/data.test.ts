import { randomBytes } from 'node:crypto'
import { describe, expect, it, onTestFinished } from 'vitest'
import { Mutation, Range } from '../../src/index.js'
import { addOne, Counters, contents, eventually, noServices, useCluster, write } from './support.js'

const MIB = 2 ** 20

describe.skipIf(noServices)('data in a cluster', () => {
  const world = useCluster({ tservers: 2, settings: { 'tserver.walog.max.records': '50' } })

  it('flushes a tablet that keeps too many records in the log', async () => {
    const { db } = world()
    await db.tables.create('records')
    const { id } = await db.tables.describe('records')
    const files = () => db.scan('accumulo.metadata', { range: Range.exact(`${id}<`, 'file') }).toArray()
    await write(db, 'records', addOne())
    expect(await files()).toEqual([])
    for (let count = 0; count < 60; count++) await write(db, 'records', addOne())
    await eventually(async () => expect(await files()).not.toEqual([]))
  })

  it('splits a user table and the metadata table by themselves, under writes', async () => {
    const { db } = world()
    const counters = await Counters.start(db, 'counters')
    await db.tables.create('growing', {
      properties: { 'table.split.threshold': '20K', 'table.file.compress.blocksize': '2K' },
    })
    const rows = Array.from({ length: 1000 }, (_, index) => [`row${1000 + index}`, randomBytes(150).toString('hex')])
    await write(db, 'growing', ...rows.map(([row, value]) => new Mutation(row!).put('f', 'q', value!)))
    await db.tables.flush('growing')
    await eventually(async () => expect((await db.tables.splits('growing')).length).toBeGreaterThanOrEqual(7))
    const small = { 'table.split.threshold': '1K', 'table.file.compress.blocksize': '256' }
    await db.settings.set(small, { table: 'accumulo.metadata' })
    await db.tables.compact('accumulo.metadata')
    await eventually(async () => expect(await db.tables.splits('accumulo.metadata')).not.toEqual([]))
    await db.settings.set({ 'table.split.threshold': '64M' }, { table: 'accumulo.metadata' })
    await counters.expectExact()
    const fresh = await world().cluster.connect()
    onTestFinished(() => fresh.close())
    expect(await contents(fresh, 'growing')).toEqual(rows)
  })

  it('stores values around the size of a NATS message and up to 64 MiB, and refuses a larger one', async () => {
    const { db } = world()
    await db.tables.create('large', { properties: { 'table.file.compress.type': 'none' } })
    const noise = randomBytes(64 * MIB)
    for (const size of [MIB - 100, MIB + 100, 30e6, 64 * MIB]) {
      const value = noise.subarray(0, size)
      await write(db, 'large', new Mutation(`${size}`).put('f', 'q', value))
      const cells = await db.scan('large', { range: Range.exact(`${size}`) }).toArray()
      expect(cells.map((cell) => cell.value.equals(value))).toEqual([true])
    }
    const oversized = async () => write(db, 'large', new Mutation('over').put('f', 'q', Buffer.alloc(66 * MIB)))
    await expect(oversized()).rejects.toMatchObject({ code: 'TOO_LARGE' })
    expect(await db.scan('large', { range: Range.exact('over') }).toArray()).toEqual([])
  })

  it('has all of 100,000 updates that were sent without waiting, once close resolves', async () => {
    const { cluster, db } = world()
    await db.tables.create('hasty', { splits: ['5'] })
    const other = await cluster.connect()
    const writer = other.writer('hasty')
    const adds = Array.from({ length: 100_000 }, (_, index) => writer.add(addOne(String(index))))
    await writer.close()
    await Promise.all([other.close(), ...adds])
    expect((await db.scan('hasty').toArray()).length).toBe(100_000)
  })
})
