// Nobody gets more from a snapshot or a deleted table than a clone would give.
import { afterAll, expect, test } from 'vitest'
import { type Database, Mutation, open, type Permission } from '../../../src/index.js'
import { failsWith, put, read, SUM } from '../../api/support.js'

const DEFAULT_LABEL = 'table.security.scan.visibility.default'
const db = await open({ memory: true })
afterAll(() => db.close())
await db.users.create('ann', 'password')
const ann = await db.login('ann', 'password')
await db.users.grant('ann', { system: 'CREATE_TABLE' })

const denied = (work: Promise<unknown>) => failsWith(work, 'PERMISSION_DENIED')
const on = (table: string, permission: string) => ({ table, permission }) as Permission
const listed = async (user: Database, table: string) => (await user.snapshots.list({ table })).length

/** The snapshot has the table's name. */
async function withSnapshot(table: string, options = {}) {
  await db.tables.create(table, options)
  await db.write(table, [put('open', '1'), new Mutation('secret').put('f', 'q', '1', { visibility: 'x' })])
  await db.snapshots.create(table, table)
}

test("a snapshot goes by its table's present grants, and by its last once the table is gone", async () => {
  await withSnapshot('a')
  const requireNoAccess = async () => {
    await denied(read(ann, 'a', { snapshot: 'a' }))
    await denied(ann.inputSplits('a', { snapshot: 'a' }))
    await denied(ann.snapshots.restore('a', 'stolen'))
    await denied(ann.snapshots.delete('a'))
    expect(await listed(ann, 'a')).toBe(0)
  }
  await requireNoAccess()
  await denied(ann.snapshots.create('a', 'hers'))
  await db.users.grant('ann', on('a', 'READ'))
  expect([await read(ann, 'a', { snapshot: 'a' }), await listed(ann, 'a')]).toEqual([['open=1'], 1])
  await ann.snapshots.create('a', 'hers')
  await ann.snapshots.delete('hers')
  await db.snapshots.create('a', 'while-granted')
  await db.users.revoke('ann', on('a', 'READ'))
  await requireNoAccess()

  await db.tables.delete('a')
  await denied(ann.tables.undelete('a'))
  await denied(ann.tables.purge('a'))
  await failsWith(ann.tables.diskUsage(['a'], { history: true }), 'TABLE_NOT_FOUND')
  await db.tables.purge('a')
  await ann.tables.create('a')
  await requireNoAccess()
  await denied(read(ann, 'a', { snapshot: 'while-granted' }))
  expect(await ann.tables.diskUsage(['a'], { history: true })).toEqual([{ tables: ['a'], bytes: 0 }])
})

test('a default label that is set after a snapshot hides its cells too, also once the table is gone', async () => {
  await withSnapshot('b')
  await db.users.grant('ann', on('b', 'READ'))
  await db.settings.set({ [DEFAULT_LABEL]: 'x' }, { table: 'b' })
  const requireHidden = async () => {
    expect(await read(ann, 'b', { snapshot: 'b' })).toEqual([])
    await denied(ann.snapshots.restore('b', 'stolen'))
  }
  await requireHidden()
  await db.tables.delete('b', { purge: true })
  await requireHidden()
  await db.users.setAuthorizations('ann', ['x'])
  expect(await read(ann, 'b', { snapshot: 'b' })).toEqual(['open=1', 'secret=1'])
  await db.users.setAuthorizations('ann', [])
})

test('whoever restores a snapshot confines its combiners, as with a clone', async () => {
  await withSnapshot('c', { iterators: [SUM] })
  await db.users.grant('ann', on('c', 'READ'))
  await ann.snapshots.restore('c', 'restored')
  await ann.tables.clone('c', 'cloned')
  const { table: own } = await db.settings.layers({ table: 'restored' })
  expect(Object.values(own)).toContain('ann')
  expect(own).toEqual((await db.settings.layers({ table: 'cloned' })).table)
})

test('grants come back with a table, but not to a later user of the same name', async () => {
  await withSnapshot('d')
  await db.users.create('bob', 'password')
  for (const user of ['ann', 'bob']) await db.users.grant(user, on('d', 'READ'))
  await db.tables.delete('d')
  await db.users.drop('bob')
  await db.users.create('bob', 'password')
  await db.tables.undelete('d')
  expect(await read(ann, 'd')).toEqual(['open=1'])
  const bob = await db.login('bob', 'password')
  await denied(read(bob, 'd'))
  await denied(read(bob, 'd', { snapshot: 'd' }))
})

test('the maker of a namespace gets nothing from an earlier one of the same name', async () => {
  await db.namespaces.create('n')
  await withSnapshot('n.t')
  await db.tables.delete('n.t')
  await db.namespaces.delete('n')
  for (const system of ['CREATE_NAMESPACE', 'DROP_TABLE'] as const) await db.users.grant('ann', { system })
  await ann.namespaces.create('n')
  await denied(ann.tables.undelete('n.t'))
  await denied(read(ann, 'n.t', { snapshot: 'n.t' }))
  await db.users.revoke('ann', { system: 'DROP_TABLE' })
})

test('the settings by which the master removes snapshots and deleted tables need DROP_TABLE', async () => {
  await db.namespaces.create('kept')
  await db.tables.create('kept.t')
  await db.users.grant('ann', on('kept.t', 'ALTER_TABLE'))
  await db.users.grant('ann', { namespace: 'kept', permission: 'ALTER_NAMESPACE' })
  const settings = { 'table.snapshot.keep': '1', 'table.snapshot.interval': '0', 'table.delete.retention': '0' }
  const targets = [{ table: 'kept.t' }, { namespace: 'kept' }]
  for (const target of targets) {
    await ann.settings.set({ 'table.file.max': '9' }, target)
    for (const [name, value] of Object.entries(settings)) {
      await denied(ann.settings.set({ [name]: value }, target))
      await denied(ann.settings.remove([name], target))
    }
  }
  await db.users.grant('ann', { namespace: 'kept', permission: 'DROP_TABLE' })
  for (const target of targets) await ann.settings.set(settings, target)
})
