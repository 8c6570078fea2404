import { randomBytes } from 'node:crypto'
import { expect, test } from 'vitest'
import { type Change, ConditionalMutation, type Database, Mutation, Range } from '../../src/index.js'
import {
  type DatabaseFactory,
  eventually,
  failsWith,
  filesOf,
  numberedRows,
  put,
  rowName,
  withTable,
  write,
} from './support.js'

const RETENTION = 'table.changes.retention'
const FEED = { properties: { [RETENTION]: '1d' } }

const spell = (change: Change) =>
  change.kind === 'mutation'
    ? `${change.row}: ${change.cells.map((cell) => `${cell.qualifier}${cell.deleted ? ' deleted' : `=${cell.value}`}`)}`
    : `${change.kind} ${change.range}`
const changesOf = (db: Database, from = 'start', options = {}) =>
  db.changes('t', { from, follow: false, ...options }).toArray()
const spelt = async (db: Database, from?: string, options?: object) => (await changesOf(db, from, options)).map(spell)

export function changesSuite(create: DatabaseFactory) {
  test('each applied mutation comes once, with its final cells, under the rights of its reader', async () => {
    const db = await withTable(create, FEED)
    await db.users.setAuthorizations('root', ['A'])
    const mixed = new Mutation('a').put('f', 'secret', '1', { visibility: 'B' }).put('f', 'q', '2')
    await db.write('t', [mixed.put('g', 'own', '3', { visibility: 'A', timestamp: 7 })])
    await db.write('t', new Mutation('b').put('f', 'secret', '4', { visibility: 'B' }))
    await db.conditionalWriter('t').write(new ConditionalMutation('a').ifAbsent('f', 'q').put('f', 'q', 'refused'))
    await db.increment('t', 'c', 'f', 'n', 5)
    await db.deleteRow('t', 'c')

    const changes = await changesOf(db)
    expect(changes.map(spell)).toEqual(['a: q=2,own=3', 'c: n=5', 'c: n deleted'])
    expect(changes[0]!.cells).toEqual(await db.get('t', 'a'))
    expect(await spelt(db, 'start', { authorizations: [] })).toEqual(['a: q=2', 'c: n=5', 'c: n deleted'])
    expect(await spelt(db, 'start', { columns: ['g'] })).toEqual(['a: own=3'])
    expect(await spelt(db, changes[0]!.cursor)).toEqual(['c: n=5', 'c: n deleted'])
    expect((await changesOf(db.withAuthorizations([]) as Database))[0]!.cells).toHaveLength(1)
    await failsWith(changesOf(db, 'start', { authorizations: ['B'] }), 'BAD_AUTHORIZATIONS')
    await db.users.setAuthorizations('root', ['B'])
    expect((await spelt(db)).slice(0, 2)).toEqual(['a: secret=1,q=2', 'b: secret=4'])

    await db.users.create('follower', 'a password')
    await using follower = await db.login('follower', 'a password')
    await failsWith(changesOf(follower, changes[0]!.cursor), 'PERMISSION_DENIED')
    await db.users.drop('follower')
  })

  test('every cursor resumes without gap or repeat, after flushes, splits and merges', async () => {
    const db = await withTable(create, { ...FEED, splits: [rowName(3)] })
    const reshapes = [
      () => db.tables.flush('t'),
      () => db.tables.addSplits('t', [rowName(1), rowName(4)]),
      () => db.tables.merge('t'),
      () => db.tables.addSplits('t', [rowName(2)]),
    ]
    const seen: Change[] = []
    for (const [round, reshape] of reshapes.entries()) {
      await write(
        db,
        't',
        numberedRows(6, () => `${round}`),
      )
      // Each reader stops part of the way, so that its cursor lies inside what is then reshaped.
      seen.push(...(await changesOf(db, seen.at(-1)?.cursor)).slice(0, 4))
      await reshape()
    }
    seen.push(...(await changesOf(db, seen.at(-1)!.cursor)))
    const byRow = (changes: Change[]) => changes.toSorted((a, b) => a.row!.compare(b.row!)).map(spell)
    const all = Array.from({ length: 24 }, (_, at) => `${rowName(at >> 2)}: q=${at & 3}`)
    expect(byRow(seen)).toEqual(all)
    for (const at of [0, 5, 11, 17, 23])
      expect(byRow([...seen.slice(0, at + 1), ...(await changesOf(db, seen[at]!.cursor))])).toEqual(all)
  })

  test('a follower gets what is written after its call, and the events of operations', async () => {
    const db = await withTable(create, FEED)
    await db.write('t', put('before'))
    const feed = db.changes('t')
    await db.write('t', put('m'))
    const changes = feed[Symbol.asyncIterator]()
    expect(spell((await changes.next()).value)).toBe('m: q=v')
    const waiting = changes.next()
    await db.tables.deleteRows('t', { after: 'c', through: 'x' })
    const { kind, range } = (await waiting).value
    expect([kind, range]).toEqual(['deleteRows', Range.rows('c', 'x', { startInclusive: false })])
    const cursor = await feed.cursor()

    const pending = changes.next()
    await changes.return!()
    expect(await pending).toEqual({ done: true, value: undefined })
    await db.tables.delete('t')
    await db.tables.create('t', FEED)
    const rest = []
    for await (const change of feed) rest.push(change.kind)
    expect(rest).toEqual(['deleteTable'])
    expect((await changesOf(db, cursor)).map((change) => change.kind)).toEqual(['deleteTable'])
    await failsWith(changesOf(db, await feed.cursor()), 'CURSOR_EXPIRED', 'deletion')
  })

  test('readers go on from a snapshot, and share its table by range', async () => {
    const db = await withTable(create, { ...FEED, splits: ['m'] })
    await db.write('t', [put('a', 'old'), put('z', 'old')])
    await db.snapshots.create('t', 'base')
    await db.write('t', [put('a', 'new'), put('g', 'new'), put('z', 'new')])
    const from = await db.snapshots.cursor('base')
    const [low, high] = [Range.rows(undefined, 'g', { endInclusive: false }), Range.rows('g', undefined)]
    expect(await spelt(db, from, { range: low })).toEqual(['a: q=new'])
    const [first, ...others] = await changesOf(db, from, { range: high })
    expect([first!, ...others].map(spell).sort()).toEqual(['g: q=new', 'z: q=new'])
    expect(await spelt(db, first!.cursor)).toEqual(others.map(spell))
    await failsWith(changesOf(db, first!.cursor, { range: low }), 'INVALID_ARGUMENT', 'does not cover')
    await db.snapshots.delete('base')
  })

  test('a cursor fails clearly if changes were not kept, and never skips them', async () => {
    const db = await withTable(create)
    await failsWith(changesOf(db), 'INVALID_ARGUMENT', RETENTION)
    await failsWith(db.changes('accumulo.metadata').cursor(), 'INVALID_ARGUMENT', 'system table')
    const keep = (retention: string) => db.settings.set({ [RETENTION]: retention }, { table: 't' })
    await keep('1d')
    const idle = await db.changes('t').cursor()
    await keep('0')
    await db.write('t', put('unkept'))
    await keep('1d')
    await db.write('t', put('kept'))
    for (const flushes of [false, true]) {
      if (flushes) await db.tables.flush('t')
      await failsWith(changesOf(db, idle), 'CURSOR_EXPIRED', 'snapshot')
      expect(await spelt(db)).toEqual(['kept: q=v'])
    }
    const [start, end] = [await db.changes('t', { from: 'start' }).cursor(), await db.changes('t').cursor()]
    await keep('1ms')
    await eventually(() => changesOf(db, start).catch(({ code }) => code)).toBe('CURSOR_EXPIRED')
    expect([await spelt(db), await spelt(db, end)]).toEqual([[], []])
  })

  test('turning the feed off erases what it has in memory, and turning it on makes unlogged writes firm', async () => {
    const db = await withTable(create, { properties: { 'table.walog.enabled': 'false' } })
    const keep = (retention: string) => db.settings.set({ [RETENTION]: retention }, { table: 't' })
    await db.write('t', put('unlogged'))
    await keep('1d')
    await db.changes('t').cursor()
    expect(await filesOf(db, 't')).toHaveLength(1)
    await db.write('t', put('secret'))
    await keep('0')
    await eventually(() => filesOf(db, 't')).toHaveLength(2)
    await keep('1d')
    expect(await spelt(db)).toEqual([])
  })

  test('a cursor that is damaged or foreign is refused, and none counts hidden changes', async () => {
    const db = await withTable(create, { ...FEED, splits: ['m'] })
    await db.tables.create('other', FEED)
    const cursor = await db.changes('t').cursor()
    const flipped = `${cursor.slice(0, -5)}${cursor.at(-5) === 'A' ? 'B' : 'A'}${cursor.slice(-4)}`
    await failsWith(changesOf(db, flipped), 'CURSOR_EXPIRED', 'damaged')
    for (const bad of ['', 'Start', cursor.slice(0, cursor.lastIndexOf('.'))])
      expect(() => db.changes('t', { from: bad })).toThrow(/whole cursor/)
    await failsWith(db.changes('other', { from: cursor, follow: false }).toArray(), 'INVALID_ARGUMENT', 'now named t')
    expect(() => db.changes('t', { range: Range.exact('a', 'f') })).toThrow(/whole rows/)
    await failsWith(db.changes('t').toArray(), 'INVALID_ARGUMENT', 'follow: false')
    // Equal cursors would show that nothing was written in between.
    const again = await db.changes('t').cursor()
    expect([again === cursor, again.length]).toEqual([false, cursor.length])
    await db.write('t', [put('a'), put('z')])
    const positionsIn = ({ cursor: own }: Change) =>
      own
        .split('.')
        .slice(1)
        .map((mark) => mark.slice(-22))
    const [first, second] = [await changesOf(db), await changesOf(db)].map((changes) => changes.flatMap(positionsIn))
    expect(first!.filter((position) => second!.includes(position))).toEqual([])
    await db.tables.flush('t')
    expect(await db.count('accumulo.metadata', { columns: [{ family: 'srv', qualifier: 'changes' }] })).toEqual({
      rows: 0,
      cells: 0,
    })
  })

  test('kept changes count toward a storage quota, until the feed is turned off', async () => {
    const db = await create()
    await db.namespaces.create('n')
    await db.settings.set({ 'quota.storage.max': '10K' }, { namespace: 'n' })
    await db.tables.create('n.t', FEED)
    await db.write('n.t', put('a', randomBytes(20_000)))
    await db.tables.deleteRows('n.t', {})
    const outcome = () => db.write('n.t', put('b')).catch(({ code }) => code)
    await eventually(outcome).toBe('QUOTA_EXCEEDED')
    await db.settings.set({ 'table.changes.retention': '0' }, { table: 'n.t' })
    await eventually(outcome).toBeUndefined()
  })

  test('megabytes of changes come whole, from files and from memory', async () => {
    const db = await withTable(create, FEED)
    const rows = numberedRows(3000, (number) => `${number}`.padEnd(number === 7 ? 2_000_000 : 1000, '.'))
    await write(db, 't', rows.slice(0, 1500))
    await db.tables.flush('t')
    await write(db, 't', rows.slice(1500))
    const changes = await changesOf(db)
    expect(changes.map(({ row }) => String(row))).toEqual(rows.map(({ row }) => String(row)))
    expect(changes[7]!.cells[0]!.value).toHaveLength(2_000_000)
    expect(await changesOf(db, changes[1200]!.cursor)).toHaveLength(1799)
  })
}
