import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest'
import { CONNECTION } from '../../../src/client/connection.js'
import { PATIENCE } from '../../support/patience.js'
import { b, type Client, encode, framed, openRig, put, type Rig } from './support.js'

let rig: Rig
let proxy: Awaited<ReturnType<Rig['proxy']>>
let c: Client
let root: Buffer

beforeAll(async () => {
  rig = await openRig()
  proxy = await rig.proxy()
  c = await proxy.client()
  root = await c.login()
  await rig.db.users.setAuthorizations('root', ['hr'])
})
afterAll(() => rig.close())

const stored = async (table: string) => (await rig.db.scan(table).toArray()).map(({ row }) => String(row))
const key = (row: string, more = {}) => ({ row: b(row), ...more })

describe('scans', () => {
  const rows = async (options: object, method = 'createScanner') =>
    (await c.call('nextK', await c.call(method, root, 's', options), 99)).results.map((each) => String(each.key.row))

  beforeAll(async () => {
    await rig.db.tables.create('s')
    const cells = [put('a'), put('b', { colQualifier: b(''), timestamp: 5n }), put('c', { colVisibility: b('hr') })]
    await c.call('updateAndFlush', root, 's', cells)
  })

  test('nextK does not look ahead, and a scanner outlives its cells and its connection', async () => {
    const other = await proxy.client()
    const scanner = await other.call('createScanner', root, 's')
    other.socket.destroy()
    expect(scanner).toMatch(/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/)
    expect(await c.call('nextK', scanner, 3)).toMatchObject({ results: { length: 3 }, more: true })
    expect(await c.call('nextK', scanner, 3)).toEqual({ results: [], more: false })
    await c.call('closeScanner', scanner)
  })

  test('missing authorizations are all, and an empty set is none', async () => {
    expect([await rows({}), await rows({ authorizations: [] })]).toEqual([
      ['a', 'b', 'c'],
      ['a', 'b'],
    ])
    expect(String(await c.call('getMaxRow', root, 's'))).toBe('c')
    expect(String(await c.call('getMaxRow', root, 's', []))).toBe('b')
  })

  test('ranges are of keys, and a batch scanner ignores their flags', async () => {
    const exact = key('b', { colFamily: b('f'), timestamp: 5n })
    expect(await rows({ range: { stop: key('b'), stopInclusive: true } })).toEqual(['a'])
    expect(await rows({ range: { stop: exact, stopInclusive: true } })).toEqual(['a', 'b'])
    expect(await rows({ range: { start: exact } })).toEqual(['c'])
    expect(await rows({ ranges: [{ stop: exact, stopInclusive: true }] }, 'createBatchScanner')).toEqual(['a'])
    expect(await rows({ ranges: [{ start: exact }] }, 'createBatchScanner')).toEqual(['b', 'c'])
    await expect(rows({ ranges: [] }, 'createBatchScanner')).rejects.toThrow(/^AccumuloException/)
  })

  test('an empty qualifier is not a missing one', async () => {
    expect(await rows({ columns: [{ colFamily: b('f') }] })).toHaveLength(3)
    expect(await rows({ columns: [{ colFamily: b('f'), colQualifier: b('') }] })).toEqual(['b'])
  })

  test('only a missing table fails at once; other failures come from reading, and close the scanner', async () => {
    await expect(c.call('createScanner', root, 'none')).rejects.toThrow(/^TableNotFoundException/)
    const iterators = [{ name: 'x', priority: 30, iteratorClass: 'acme.Missing' }]
    for (const options of [{ authorizations: [b('other')] }, { iterators }]) {
      const scanner = await c.call('createScanner', root, 's', options)
      await expect(c.call('nextK', scanner, 1)).rejects.toThrow(/^AccumuloSecurityException/)
      await expect(c.call('nextK', scanner, 1)).rejects.toThrow(/^UnknownScanner/)
    }
  })

  test('a reply is bounded, and then says that there is more', async () => {
    await rig.db.tables.create('large')
    const value = Buffer.alloc(2 ** 20)
    await c.call(
      'updateAndFlush',
      root,
      'large',
      [...'abcdefghij'].map((row) => put(row, { value })),
    )
    const scanner = await c.call('createScanner', root, 'large')
    const pages = [await c.call('nextK', scanner, 2 ** 31 - 1), await c.call('nextK', scanner, 2 ** 31 - 1)]
    expect(pages.map(({ results, more }) => [results.length, more])).toEqual([
      [8, true],
      [2, false],
    ])
  })
})

describe('writes', () => {
  const newWriter = async (table: string, options = {}) => {
    await rig.db.tables.create(table)
    return c.call('createWriter', root, table, options)
  }
  const updates = (writer: string, count: number) =>
    Buffer.concat(Array.from({ length: count }, (_, at) => framed(encode('update', [writer, [put(`row ${at}`)]]))))

  test('a close straight after 100,000 updates includes them all', async () => {
    const writer = await newWriter('many', { maxMemory: 2n ** 20n })
    c.socket.write(updates(writer, 100_000))
    await c.call('closeWriter', writer)
    expect(await stored('many')).toHaveLength(100_000)
  })

  test('so does a close on another connection, as a pool sends it', async () => {
    const writer = await newWriter('pooled')
    const other = await proxy.client()
    await other.call('systemNamespace')
    other.socket.write(updates(writer, 10_000))
    await c.call('closeWriter', writer)
    expect(await stored('pooled')).toHaveLength(10_000)
  })

  test('a writer that cannot go on holds its sender back', async () => {
    const writer = await newWriter('held', { maxMemory: 2n ** 20n })
    const { bus } = rig.db[CONNECTION].ports
    const request = bus.request.bind(bus)
    let release = () => {}
    const gate = new Promise<void>((resolve) => {
      release = resolve
    })
    const spy = vi.spyOn(bus, 'request').mockImplementation((...args) => gate.then(() => request(...args)))
    const value = Buffer.alloc(2 ** 19)
    const sender = await proxy.client()
    let taken = 0
    const sending = (async () => {
      for (; taken < 128; taken++)
        await new Promise((sent) =>
          sender.socket.write(framed(encode('update', [writer, [put(`${taken}`, { value })]])), sent),
        )
    })()
    // Each round trip gives the proxy a turn at the other socket.
    for (let turn = 0; turn < 2000; turn++) await c.call('systemNamespace')
    const takenWhileHeld = taken
    release()
    spy.mockRestore()
    await sending
    await sender.call('closeWriter', writer)
    expect(takenWhileHeld).toBeLessThan(100)
    expect(await stored('held')).toHaveLength(128)
  })

  test.each([
    ['label', put('bad', { colVisibility: b('a&|b') })],
    ['empty', [b('bad'), []]],
  ])('an update that fails (%s) is reported by every flush and by close', async (table, bad) => {
    const writer = await newWriter(table)
    for (const cell of [put('before'), bad, put('after')]) c.send('update', writer, [cell])
    for (const method of ['flush', 'flush', 'closeWriter'])
      await expect(c.call(method, writer)).rejects.toThrow(/^MutationsRejectedException.*1 later updates were dropped/)
    expect(await stored(table)).toEqual(['before'])
    await expect(c.call('flush', writer)).rejects.toThrow(/^UnknownWriter/)
  })

  test('a constraint rejects, and a missing table is named', async () => {
    const writer = await newWriter('numbers')
    await rig.db.constraints.add('NumericValueConstraint', { table: 'numbers' })
    c.send('update', writer, [put('a')])
    for (const method of ['flush', 'closeWriter'])
      await expect(c.call(method, writer)).rejects.toThrow(/^MutationsRejected/)
    await expect(c.call('updateAndFlush', root, 'numbers', [put('a')])).rejects.toThrow(/^MutationsRejected/)
    await expect(c.call('updateAndFlush', root, 'none', [put('a')])).rejects.toThrow(/^TableNotFound/)
    const updates = { conditions: [{ column: {} }], updates: put('a')[1] }
    expect(await c.call('updateRowConditionally', root, 'numbers', b('a'), updates)).toBe('VIOLATED')
    await expect(c.call('updateRowConditionally', root, 'none', b('a'), updates)).rejects.toThrow(/^TableNotFound/)
  })

  test('an update for an unknown writer gets no reply', async () => {
    c.send('update', 'unknown', [put('a')])
    await expect(c.call('flush', 'unknown')).rejects.toThrow(/^UnknownWriter/)
    expect(proxy.logged.join()).toContain('Dropped updates')
  })

  test('only a true deleteCell deletes', async () => {
    await rig.db.tables.create('deletes', { timeType: 'logical' })
    await c.call('updateAndFlush', root, 'deletes', [put('a'), put('b')])
    await c.call('updateAndFlush', root, 'deletes', [put('a', { deleteCell: true }), put('b', { deleteCell: false })])
    expect(await stored('deletes')).toEqual(['b'])
  })
})

describe('handles', () => {
  const slow = { latencyMs: 120_000n }

  test('an idle writer expires, and what it took is written', async () => {
    await rig.db.tables.create('expiring')
    // Its timer is found by this delay, which no other timer has.
    const handleIdleMs = 654_321
    const client = await (await rig.proxy({ handleIdleMs })).client()
    const token = await client.login()
    const timers = vi.spyOn(globalThis, 'setTimeout')
    const writer = await client.call('createWriter', token, 'expiring', slow)
    const [expire] = timers.mock.calls.findLast(([, delayMs]) => delayMs === handleIdleMs)!
    timers.mockRestore()
    client.send('update', writer, [put('a')])
    await client.call('systemNamespace')
    const later = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + handleIdleMs + 1)
    expire()
    later.mockRestore()
    await expect(client.call('flush', writer)).rejects.toThrow(/^UnknownWriter/)
    await expect.poll(() => stored('expiring'), PATIENCE).toEqual(['a'])
  })

  test('a user who leaks scanners loses the oldest, and nobody else loses any', async () => {
    const client = await (await rig.proxy({ handlesMax: 4 })).client()
    await rig.db.users.create('leaky', 'secret')
    const [mine, theirs] = [await client.login(), await client.login('leaky', 'secret')]
    const scanners = [await client.call('createScanner', mine, 's')]
    for (let count = 0; count < 5; count++) scanners.push(await client.call('createScanner', theirs, 's'))
    const isOpen: boolean[] = []
    for (const scanner of scanners)
      isOpen.push(
        await client.call('closeScanner', scanner).then(
          () => true,
          () => false,
        ),
      )
    expect(isOpen).toEqual([true, false, false, true, true, true])
  })

  test('a proxy that stops writes what its writers took', async () => {
    await rig.db.tables.create('stopping')
    const stopping = await rig.proxy()
    const client = await stopping.client()
    client.send('update', await client.call('createWriter', await client.login(), 'stopping', slow), [put('a')])
    await client.call('systemNamespace')
    await stopping.close()
    expect(await stored('stopping')).toEqual(['a'])
  })
})
