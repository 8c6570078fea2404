import { expect, test } from 'vitest'
import { type Cell, ConditionalMutation, Mutation, Range, Visibility } from '../../src/index.js'
import {
  type DatabaseFactory,
  eventually,
  failsWith,
  numberedRows,
  openScans,
  put,
  read,
  rowName,
  withTable,
  write,
} from './support.js'

const SMALL_PAGES = { 'table.scan.max.memory': '1K' }
const SPLITS = [rowName(999), rowName(1999)]
const rowsOf = (cells: Cell[]) => cells.map(({ row }) => String(row))

function wideRow(row: string, cells: number) {
  const mutation = new Mutation(row)
  for (let column = 0; column < cells; column++) mutation.put('f', rowName(column), 'v')
  return mutation
}

export function readsSuite(create: DatabaseFactory) {
  test('a mistyped label, range or authorization is refused, and not taken for a missing one', async () => {
    const db = await withTable(create)
    const [split] = await db.inputSplits('t')
    const refused = (call: () => unknown) => failsWith((async () => call())(), 'INVALID_ARGUMENT')
    for (const wrong of ['hr', { label: 'hr' }, Visibility.parse('hr'), Buffer.from('hr'), null]) {
      await refused(() => new Mutation('r').put('f', 'q', 'v', wrong))
      await refused(() => new Mutation('r').delete('f', 'q', wrong))
      await refused(() => new ConditionalMutation('r').ifAbsent('f', 'q', wrong))
    }
    for (const wrong of [{ auths: [] }, Range.exact('b'), [Range.exact('b')], Promise.resolve({})]) {
      for (const call of ['scan', 'batchScan', 'maxRow', 'inputSplits', 'conditionalWriter'])
        await refused(() => db[call]('t', wrong))
      await refused(() => db.get('t', 'r', wrong))
      await refused(() => db.get('t', 'r', 'f', 'q', wrong))
      await refused(() => db.tables.compact('t', wrong))
      await refused(() => db.tables.mergeBySize('t', 1, wrong))
    }
    await refused(() => db.scanSplit(split, { authorizations: [] }))
  })

  test('a cell prints its label as text, and lends it to a put', async () => {
    const db = await withTable(create)
    await db.users.setAuthorizations('root', ['\x1b[2J'])
    await write(db, 't', [new Mutation('a').put('f', 'q', 'v', { visibility: '"\x1b[2J"' })])
    const cell = await db.get('t', 'a', 'f', 'q')
    expect(String(cell)).toBe('a f:q ["\\x1B[2J"]\tv')
    await write(db, 't', [new Mutation('b').put('f', 'q', 'v', cell)])
    expect((await db.get('t', 'b', 'f', 'q')).visibility).toEqual(cell.visibility)
  })

  test('get gives a row or a cell, under its labels', async () => {
    const db = await withTable(create, { properties: SMALL_PAGES })
    await db.users.setAuthorizations('root', ['hr'])
    await write(db, 't', [put('a', '1').put('g', 'q', '2', { visibility: 'hr' }), put('ab'), wideRow('wide', 5000)])
    expect((await db.get('t', 'a')).map(String)).toEqual(['a f:q []\t1', 'a g:q [hr]\t2'])
    expect(String((await db.get('t', 'a', 'g', 'q'))?.value)).toBe('2')
    expect(await db.get('t', 'a', 'g', 'q', { authorizations: [] })).toBeUndefined()
    expect(await db.get('t', 'a', { columns: ['f', 'x'] })).toHaveLength(1)
    expect(await db.get('t', 'b')).toEqual([])
    expect(await db.get('t', 'wide')).toHaveLength(5000)
    expect(await openScans(db, 't')).toEqual([])
    await failsWith(db.get('t', 'a', { authorizations: ['boss'] }), 'BAD_AUTHORIZATIONS')
    await failsWith(db.get('t', 'a', { signal: AbortSignal.abort() }), 'ABORTED')
  })

  test('reads and writes follow a name to the table that has it now', async () => {
    const db = await withTable(create)
    const users = [
      async () => expect(await db.get('t', 'old')).toEqual([]),
      async () => expect(await read(db, 't')).toEqual([]),
      async () => expect(await db.batchScan('t').toArray()).toEqual([]),
      () => write(db, 't', [put('new')]),
    ]
    for (const [at, use] of users.entries()) {
      await write(db, 't', [put('old')])
      await db.tables.rename('t', `former${at}`)
      await db.tables.create('t')
      await use()
      expect(await read(db, `former${at}`)).toEqual(['old=v'])
    }
    await db.tables.rename('t', 'last')
    await failsWith(db.get('t', 'new'), 'TABLE_NOT_FOUND')
  })

  test('a batch scan, a limit and input splits each give every cell once', async () => {
    const db = await withTable(create, { splits: SPLITS })
    await write(db, 't', numberedRows(3000))
    const all = Array.from({ length: 3000 }, (_, row) => rowName(row))
    const range = [...all.filter((_, row) => row % 2).map((row) => Range.exact(row)), Range.rows(all[990], all[1010])]
    const wanted = all.filter((_, row) => row % 2 || (row >= 990 && row <= 1010))
    expect(rowsOf(await db.batchScan('t', { range, concurrency: 2 }).toArray()).sort()).toEqual(wanted)
    expect(rowsOf(await db.scan('t', { limit: 1001 }).toArray())).toEqual(all.slice(0, 1001))
    expect(await db.batchScan('t', { limit: 7 }).toArray()).toHaveLength(7)
    expect(await read(db, 't', { limit: 0 })).toEqual([])
    expect(() => db.scan('t', { limit: 1.5 })).toThrow('limit must be a whole number')

    const splits = JSON.parse(JSON.stringify(await db.inputSplits('t', { range })))
    expect(splits).toHaveLength(3)
    await db.tables.addSplits('t', [rowName(500)])
    const shares = await Promise.all(splits.map((split: never) => db.scanSplit(split).toArray()))
    expect(rowsOf(shares.flat())).toEqual(wanted)
    expect(() => db.scanSplit({ ...splits[0], version: 2 })).toThrow('Upgrade Moraine')
  })

  test('wide rows stay together in a batch scan, and leaving or aborting it frees the servers', async () => {
    const db = await withTable(create, { splits: ['a', 'b'], properties: SMALL_PAGES })
    await write(
      db,
      't',
      [...'abc'].map((row) => wideRow(row, 12_000)),
    )
    const options = { rowBufferBytes: 100 }
    const sizes: number[] = []
    for await (const cells of db.batchScan('t', options).rows()) sizes.push(cells.length)
    expect(sizes).toEqual([12_000, 12_000, 12_000])

    for await (const _ of db.batchScan('t', options)) {
      await eventually(() => openScans(db, 't')).toMatchObject([{ user: 'root' }, { ranges: 1 }, { columns: [] }])
      break
    }
    await eventually(() => openScans(db, 't')).toEqual([])
    const cancel = new AbortController()
    await db
      .batchScan('t', { ...options, signal: cancel.signal })
      [Symbol.asyncIterator]()
      .next()
    cancel.abort()
    await eventually(() => openScans(db, 't')).toEqual([])
  })

  test('an offline scan reads an offline table, under its labels and iterators', async () => {
    const db = await withTable(create, { splits: ['a'] })
    await write(db, 't', [put('a', 'old'), put('a', 'new'), put('b').put('f', 'x', 'secret', { visibility: 'hr' })])
    await failsWith(read(db, 't', { offline: true }), 'INVALID_ARGUMENT', 'is online')
    await db.tables.offline('t')
    await failsWith(read(db, 't'), 'TABLE_OFFLINE')
    expect(await read(db, 't', { offline: true })).toEqual(['a=new', 'b=v'])
    await failsWith(read(db, 't', { offline: true, authorizations: ['hr'] }), 'BAD_AUTHORIZATIONS')
    await db.users.setAuthorizations('root', ['hr'])
    expect(await db.batchScan('t', { offline: true }).toArray()).toHaveLength(3)
  })

  test('maxRow finds the greatest visible row in a range', async () => {
    const db = await withTable(create, { splits: ['b'] })
    expect(await db.maxRow('t')).toBeUndefined()
    const rows = ['', 'a', 'a\0', 'ab', 'b\xff', 'b\xff\xff', `c${'x'.repeat(300)}1`, `c${'x'.repeat(300)}2`, '\xff']
    const bytes = rows.map((row) => Buffer.from(row, 'latin1'))
    await write(
      db,
      't',
      bytes.map((row) => new Mutation(row).put('f', 'q', 'v')),
    )
    await write(db, 't', [new Mutation(Buffer.of(255, 1)).put('f', 'q', 'v', { visibility: 'hr' })])
    expect(await db.maxRow('t')).toEqual(bytes.at(-1))
    for (const [at, row] of bytes.entries())
      expect(await db.maxRow('t', { range: Range.rows(undefined, row, { endInclusive: false }) })).toEqual(
        bytes[at - 1],
      )
  })

  test('servers answer pings, and list a running compaction', async () => {
    const db = await withTable(create)
    for (const { name } of await db.servers.list()) await db.servers.ping(name)
    await failsWith(db.servers.ping('absent'), 'NOT_FOUND')
    await write(db, 't', numberedRows(20_000))
    let running: unknown
    while (!running) {
      let done = false
      const compacting = db.tables.compact('t').finally(() => {
        done = true
      })
      while (!running && !done)
        running = (await db.servers.compactions()).find(({ table, type }) => table === 't' && type === 'full')
      await compacting
    }
    expect(running).toMatchObject({ reason: 'user', cells: 20_000, inputs: [expect.stringMatching(/\.rf$/)] })
    expect((await db.servers.compactions()).filter(({ table }) => table === 't')).toEqual([])
  })
}
