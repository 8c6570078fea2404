import { expect, test } from 'vitest'
import { decodeFrame, encodeFrame } from '../../../src/base/frame.js'
import { CONNECTION } from '../../../src/client/connection.js'
import { type Database, Mutation } from '../../../src/index.js'
import { DIRECTORY_SUBJECT, publicSubject } from '../../../src/protocol/subjects.js'
import { failsWith, numberedRows, openScans, put, read, write } from '../../api/support.js'
import { ONE_SERVER, type Stage, scenario } from './stage.js'

const TARGETS = [{ user: 'ann' }, { namespace: 'n' }]

/** Ann administers the namespace `n`, and has made the table `n.t`. */
async function tenant({ db }: Stage, quotas: Record<string, string>, target: object): Promise<Database> {
  await db.users.create('ann', 'ann password')
  await db.namespaces.create('n')
  for (const permission of ['CREATE_TABLE', 'ALTER_NAMESPACE'] as const)
    await db.users.grant('ann', { namespace: 'n', permission })
  const ann = await db.login('ann', 'ann password')
  await ann.tables.create('n.t', { properties: { 'table.file.compress.type': 'none' } })
  await db.settings.set(quotas, target)
  return ann
}

async function secondsOf({ world }: Stage, work: () => Promise<unknown>): Promise<number> {
  const startedAt = world.clock.monotonic()
  await work()
  return (world.clock.monotonic() - startedAt) / 1000
}

const times = <T>(count: number, work: (at: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, at) => work(at)))

test('only System.SYSTEM changes a quota, and only on a user or a namespace', () =>
  scenario(async (stage) => {
    const { db } = stage
    const quota = { 'quota.tables.max': '3' }
    const ann = await tenant(stage, quota, { namespace: 'n' })
    for (const system of ['ALTER_NAMESPACE', 'CREATE_NAMESPACE', 'ALTER_USER'] as const)
      await db.users.grant('ann', { system })
    for (const target of TARGETS) {
      await failsWith(ann.settings.set({ 'quota.tables.max': '9' }, target), 'PERMISSION_DENIED', 'System.SYSTEM')
      await failsWith(ann.settings.remove(['quota.tables.max'], target), 'PERMISSION_DENIED', 'System.SYSTEM')
    }
    await failsWith(ann.namespaces.create('m', { properties: quota }), 'PERMISSION_DENIED', 'System.SYSTEM')
    for (const target of [{}, { table: 'n.t' }])
      await failsWith(db.settings.set(quota, target), 'INVALID_ARGUMENT', 'on a user or on a namespace')
    await failsWith(db.settings.set(quota, { namespace: 'accumulo' }), 'INVALID_ARGUMENT', 'system tables')
    await failsWith(db.settings.set(quota, { user: 'bob' }), 'USER_DOESNT_EXIST')
    await failsWith(db.settings.set(quota, { user: 'ann', namespace: 'n' }), 'INVALID_ARGUMENT', 'two of them')
    await failsWith(db.settings.set({ 'table.file.max': '3' }, { user: 'ann' }), 'INVALID_ARGUMENT', 'not a quota')
    await failsWith(
      db.settings.set({ 'quota.table.max': '3' }, { user: 'ann' }),
      'INVALID_ARGUMENT',
      'quota.tables.max',
    )
    await failsWith(db.settings.set({ 'quota.tables.max': '0' }, { user: 'ann' }), 'INVALID_ARGUMENT', 'or unlimited')

    await db.settings.set({ 'quota.bytes.rate': '1M' }, { user: 'ann' })
    await db.users.changePassword('ann', 'another password')
    expect(await db.settings.get({ user: 'ann' })).toMatchObject({
      'quota.bytes.rate': '1M',
      'quota.tables.max': 'unlimited',
    })
    expect(await db.settings.get({ namespace: 'n' })).toMatchObject(quota)
    expect(await db.settings.get({ table: 'n.t' })).not.toHaveProperty('quota.tables.max')
  }, ONE_SERVER))

test.each(TARGETS)('requests over the rate of %o are slowed beyond any time-out, and nobody else is', (target) =>
  scenario(
    async (stage) => {
      await stage.createTable()
      const ann = await tenant(stage, { 'quota.requests.rate': '10' }, target)
      await write(ann, 'n.t', [put('r')])
      const flood = secondsOf(stage, async () => {
        for (const cells of await times(200, () => ann.get('n.t', 'r'))) expect(cells).toHaveLength(1)
      })
      await stage.world.sleep(1000)
      expect(await secondsOf(stage, () => times(50, () => stage.db.get('t', 'r')))).toBeLessThan(0.5)
      expect(await secondsOf(stage, () => ann.tables.splits('n.t'))).toBeLessThan(0.5)
      expect(await flood).toBeGreaterThan(18.5)
      expect(await flood).toBeLessThan(24)

      await stage.db.settings.remove(['quota.requests.rate'], target)
      expect(await secondsOf(stage, () => times(200, () => ann.get('n.t', 'r')))).toBeLessThan(0.5)
    },
    { ...ONE_SERVER, timeoutMs: 5000 },
  ),
)

test.each(TARGETS)('the bytes of %o are slowed both ways', (target) =>
  scenario(async (stage) => {
    const ann = await tenant(stage, { 'quota.bytes.rate': '100K' }, target)
    await ann.settings.set({ 'table.scan.max.memory': '50K' }, { table: 'n.t' })
    const rows = numberedRows(1000, () => Buffer.alloc(2000))
    const writer = ann.writer('n.t', { batchBytes: 200_000 })
    const writing = await secondsOf(stage, () => Promise.all([...rows.map((row) => writer.add(row)), writer.close()]))
    const reading = await secondsOf(stage, async () => expect(await read(ann, 'n.t')).toHaveLength(1000))
    for (const seconds of [writing, reading]) {
      expect(seconds).toBeGreaterThan(15)
      expect(seconds).toBeLessThan(28)
    }
  }, ONE_SERVER),
)

test('the users of a namespace take turns at its rate, however much one of them asks', () =>
  scenario(async (stage) => {
    const ann = await tenant(stage, { 'quota.requests.rate': '20' }, { namespace: 'n' })
    await stage.db.get('n.t', 'r')
    const flood = times(150, () => ann.get('n.t', 'r'))
    await stage.world.sleep(1000)
    for (let turn = 0; turn < 10; turn++)
      expect(await secondsOf(stage, () => stage.db.get('n.t', 'r'))).toBeLessThan(0.2)
    await flood
  }, ONE_SERVER))

test.each(TARGETS)('%o has no more scans open than it may, and those that it holds still end', (target) =>
  scenario(async (stage) => {
    const ann = await tenant(stage, { 'quota.scans.max': '2' }, target)
    await ann.settings.set({ 'table.scan.max.memory': '100' }, { table: 'n.t' })
    await write(ann, 'n.t', numberedRows(12_000))
    const scans = Array.from({ length: 4 }, () => ann.scan('n.t')[Symbol.asyncIterator]())
    for (const scan of scans) {
      await scan.next()
      expect((await openScans(stage.db, 'n.t')).length).toBeLessThanOrEqual(2)
    }
    for (const scan of scans) {
      let cells = 1
      while (!(await scan.next()).done) cells++
      expect(cells).toBe(12_000)
    }
  }, ONE_SERVER),
)

test.each(TARGETS)('%o over its space is told so, and can delete cells, rows and tables', (target) =>
  scenario(async (stage) => {
    const ann = await tenant(stage, { 'quota.storage.max': '100K' }, target)
    await ann.tables.addSplits('n.t', ['m'])
    await stage.settle()
    const fill = (table: string, row: string) => write(ann, table, [put(row, Buffer.alloc(110_000))])
    const isFull = (row = 'a') =>
      failsWith(write(ann, 'n.t', [put(row)]), 'QUOTA_EXCEEDED', 'quota.storage.max is 102400')

    await fill('n.t', 'a')
    await isFull()
    await stage.world.sleep(3500)
    await isFull('z')
    await ann.tables.flush('n.t')
    await isFull()
    await failsWith(ann.tables.clone('n.t', 'n.copy'), 'QUOTA_EXCEEDED', 'this would add')
    await write(ann, 'n.t', [new Mutation('a').delete('f', 'q')])
    await ann.tables.compact('n.t')

    await fill('n.t', 'b')
    await isFull('b')
    await ann.tables.deleteRows('n.t', { through: 'm' })

    await ann.tables.create('n.other', { properties: { 'table.file.compress.type': 'none' } })
    await fill('n.other', 'a')
    await ann.tables.offline('n.other')
    await stage.world.sleep(3500)
    await isFull()
    await ann.tables.delete('n.other')

    await fill('n.t', 'c')
    await isFull('c')
    await stage.db.settings.set({ 'quota.storage.max': '1M' }, target)
    await write(ann, 'n.t', [put('d')])
  }),
)

test.each(TARGETS)('%o gets no more tables or tablets than it may, however it asks', (target) =>
  scenario(async (stage) => {
    const ann = await tenant(stage, { 'quota.tables.max': '3', 'quota.tablets.max': '6' }, target)
    const made = await Promise.allSettled(['a', 'b', 'c', 'd'].map((name) => ann.tables.create(`n.${name}`)))
    expect(made.filter(({ status }) => status === 'fulfilled')).toHaveLength(2)
    await failsWith(ann.tables.clone('n.t', 'n.copy'), 'QUOTA_EXCEEDED', 'has 3 tables')
    for (const { name } of await ann.tables.list()) if (/^n\.[a-d]$/.test(name)) await ann.tables.delete(name)

    const points = [...'abcdef']
    await failsWith(ann.tables.create('n.wide', { splits: points }), 'QUOTA_EXCEEDED', 'this would add 7')
    await failsWith(ann.tables.addSplits('n.t', points), 'QUOTA_EXCEEDED', 'quota.tablets.max is 6')
    await ann.tables.addSplits('n.t', points.slice(0, 3))
    await ann.tables.addSplits('n.t', points.slice(0, 3))
    await failsWith(ann.tables.clone('n.t', 'n.copy'), 'QUOTA_EXCEEDED', 'has 4 tablets')

    await ann.settings.set({ 'table.split.threshold': '2K', 'table.file.compress.blocksize': '1K' }, { table: 'n.t' })
    await write(ann, 'n.t', numberedRows(2000))
    await ann.tables.flush('n.t')
    await stage.world.sleep(20_000)
    expect(await ann.tables.splits('n.t')).toHaveLength(5)
  }, ONE_SERVER),
)

test('a table that is filled a row at a time gets all of its quota', () =>
  scenario(async (stage) => {
    const ann = await tenant(stage, { 'quota.storage.max': '100K' }, { user: 'ann' })
    let rows = 0
    const fill = async () => {
      for (; ; rows++) await stage.world.sleep(100).then(() => write(ann, 'n.t', [put(`r${rows}`, Buffer.alloc(1000))]))
    }
    await failsWith(fill(), 'QUOTA_EXCEEDED')
    expect(rows).toBeGreaterThan(95)
    expect(rows).toBeLessThan(105)
  }, ONE_SERVER))

test('a request that is cancelled while it is slowed is never sent again', () =>
  scenario(async (stage) => {
    const ann = await tenant(stage, { 'quota.requests.rate': '1' }, { user: 'ann' })
    const cancel = new AbortController()
    const scans = Promise.allSettled(Array.from({ length: 10 }, () => read(ann, 'n.t', { signal: cancel.signal })))
    await stage.world.sleep(1500)
    cancel.abort()
    await scans
    await stage.world.sleep(600)
    const late = stage.trap({ from: 'client1', name: 'startScan' }, { fail: true })
    await stage.world.sleep(10_000)
    expect(late.caught).toBeUndefined()
    late.disarm()
  }, ONE_SERVER))

test('a copy of a refused write is refused too, however late it comes', () =>
  scenario(async (stage) => {
    await tenant(stage, { 'quota.bytes.rate': '1K' }, { user: 'ann' })
    const { bus } = stage.db[CONNECTION].ports
    const send = async (subject: string, header: object, parts: Buffer[] = []) =>
      decodeFrame(await bus.request(subject, encodeFrame(header, parts), { timeoutMs: 5000 })).header as ReturnType<
        typeof JSON.parse
      >
    const { value: token } = await send(DIRECTORY_SUBJECT, {
      call: 'logIn',
      value: { user: 'ann', password: 'ann password' },
    })
    const server = publicSubject(stage.cluster.memberIds().find((id) => id.startsWith('tserver1'))!)
    const tablets = [{ extent: { tableId: (await stage.db.tables.describe('n.t')).id } }]
    const attempt = (number: number) => {
      const value = { round: { writer: 'w', sequence: 1, startedAt: 0 }, attempt: number, tablets }
      return send(server, { call: 'write', token, value }, [Buffer.alloc(5000)])
    }
    expect((await attempt(1)).error).toBeUndefined()
    expect(await attempt(2)).toMatchObject({ error: { code: 'BUSY' }, overQuota: true, retryAfterMs: 2000 })
    await stage.world.sleep(10_000)
    expect((await attempt(2)).error.code).toBe('BUSY')
    expect((await attempt(3)).error).toBeUndefined()
  }, ONE_SERVER))
