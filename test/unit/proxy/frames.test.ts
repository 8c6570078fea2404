import fc from 'fast-check'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { FrameSplitter } from '../../../src/proxy/wire/frames.js'
import { Code } from '../../../src/proxy/wire/interface.js'
import { BINARY, b, type Client, COMPACT, encode, framed, METHODS, openRig, put, type Rig } from './support.js'

let rig: Rig
let proxy: Awaited<ReturnType<Rig['proxy']>>
let bystander: Client
let root: Buffer

beforeAll(async () => {
  rig = await openRig()
  proxy = await rig.proxy({ frameBytesMax: 4 * 2 ** 20 })
  bystander = await proxy.client()
  root = await bystander.login()
  await rig.db.tables.create('t')
})
afterAll(() => rig.close())

test('frames come out whole, however the bytes are cut', () => {
  const property = fc.property(
    fc.array(fc.uint8Array({ maxLength: 80 })),
    fc.array(fc.integer({ min: 1, max: 99 }), { minLength: 1 }),
    (payloads, cuts) => {
      const sent = payloads.map((each) => Buffer.from(each))
      const stream = Buffer.concat(sent.map(framed))
      const splitter = new FrameSplitter(80)
      const received: Buffer[] = []
      for (let at = 0, turn = 0; at < stream.length; turn++) {
        const end = at + cuts[turn % cuts.length]!
        splitter.push(Buffer.from(stream.subarray(at, end)))
        at = end
        for (let frame = splitter.next(); frame; frame = splitter.next()) received.push(frame)
      }
      expect(received).toEqual(sent)
    },
  )
  fc.assert(property)
})

const opening = (name: string) => encode(name, []).subarray(0, -1)
const I32 = { kind: 'i32', code: Code.I32 } as const

test.each([
  ['oversized', () => Buffer.of(0, 0x40, 0, 1), 'maxFrameSize'],
  ['unframed', () => encode('systemNamespace', []), 'framed?'],
  ['empty', () => framed(b('')), 'neither'],
  ['in JSON', () => framed(b('[1,"login",1,0,{}]')), 'neither'],
  [
    'cut short',
    () => framed(encode('updateAndFlush', [root, 't', [put('a'), put('b')]]).subarray(0, -4)),
    'past the end',
  ],
  ['overlong', () => framed(Buffer.concat([encode('systemNamespace', []), b('x')])), 'goes on'],
  ['deeply nested', () => framed(Buffer.concat([opening('systemNamespace'), Buffer.alloc(100_000, 0x1c)])), 'depth'],
  [
    'a flood of empty structs',
    () => framed(Buffer.concat([opening('compactTable'), b('\x59\xfc\xc0\x8d\xb7\x01'), Buffer.alloc(3_000_001)])),
    'over 2000000 values',
  ],
  [
    'mistyped',
    () =>
      framed(
        encode(
          'deleteRows',
          [root, 't', 5],
          COMPACT,
          METHODS.get('deleteRows')!.args.with(2, { id: 3, name: 'startRow', type: I32 }),
        ),
      ),
    'where a binary belongs',
  ],
])('a frame that is %s closes only its own connection', async (_, bytes, reason) => {
  const client = await proxy.client()
  const linesBefore = proxy.logged.length
  client.socket.write(bytes())
  await expect(client.reply()).rejects.toThrow('Disconnected')
  expect(proxy.logged.slice(linesBefore)).toEqual([expect.stringContaining(reason)])
  expect(await bystander.call('tableExists', root, 't')).toBe(true)
  expect(await rig.db.scan('t').toArray()).toEqual([])
})

test('an unknown method or field, or a missing argument, leaves the connection open', async () => {
  await expect(bystander.call('nothing')).rejects.toThrow("Application: Invalid method name: 'nothing'")
  await expect(bystander.call('deleteTable', root)).rejects.toThrow(/^AccumuloException.*tableName is missing/)
  const fields = [
    { id: 99, name: 'later', type: METHODS.get('update')!.args[1]!.type },
    ...METHODS.get('tableExists')!.args,
  ]
  for (const Protocol of [COMPACT, BINARY]) {
    bystander.socket.write(
      framed(encode('tableExists', [[put('a', { deleteCell: true })], root, 't'], Protocol, fields)),
    )
    expect(await bystander.reply()).toBe(true)
  }
})

test('connections beyond the limit are refused', async () => {
  const small = await rig.proxy({ connectionsMax: 1 })
  const first = await small.client()
  await first.call('systemNamespace')
  await expect((await small.client()).call('systemNamespace')).rejects.toThrow('Disconnected')
  expect(await first.call('systemNamespace')).toBe('accumulo')
})

test('a damaged call is answered, or ends its connection, and harms no other', async () => {
  const writer = await bystander.call('createWriter', root, 't')
  const scanner = await bystander.call('createScanner', root, 't')
  const key = { row: b('r'), colFamily: b('f'), timestamp: -5n }
  const iterators = [
    { priority: 30, name: 'v', iteratorClass: 'VersioningIterator', properties: [['maxVersions', '2']] },
  ]
  const cells = [put('a', { timestamp: 7n, colVisibility: b('x|y'), deleteCell: false }), put('b')]
  const calls: Array<[string, unknown[]]> = [
    ['update', [writer, cells]],
    ['updateAndFlush', [root, 't', cells]],
    ['createBatchScanner', [root, 't', { ranges: [{ start: key, startInclusive: true }], iterators, threads: 2 }]],
    ['updateRowConditionally', [root, 't', b('r'), { conditions: [{ column: {}, iterators }], updates: cells[0]![1] }]],
    ['nextK', [scanner, 5]],
    ['getFollowing', [key, 'ROW_COLFAM']],
  ]
  const seeds = [COMPACT, BINARY].flatMap((Protocol) => calls.map(([name, args]) => encode(name, args, Protocol)))
  const edit = fc.tuple(fc.nat(), fc.nat(2), fc.uint8Array({ maxLength: 2 }))
  const damaged = fc.tuple(fc.constantFrom(...seeds), fc.array(edit, { minLength: 1, maxLength: 2 }))
  const outcomes = { answered: 0, closed: 0 }
  let client = await proxy.client()
  for (const [seed, edits] of fc.sample(damaged, { numRuns: 1000, unbiased: true })) {
    let payload = seed
    for (const [position, removed, added] of edits) {
      const at = position % payload.length
      payload = Buffer.concat([payload.subarray(0, at), added, payload.subarray(at + removed)])
    }
    client.socket.write(framed(payload))
    client.send('systemNamespace')
    let outcome: unknown
    while (outcome !== 'accumulo' && outcome !== 'Disconnected')
      outcome = await client.reply().catch(({ message }) => message)
    outcomes[outcome === 'accumulo' ? 'answered' : 'closed']++
    if (outcome === 'Disconnected') client = await proxy.client()
  }
  expect(Math.min(outcomes.answered, outcomes.closed)).toBeGreaterThan(100)
  expect(proxy.logged.filter((line) => /undefined|not a function|out of range/.test(line))).toEqual([])
  expect(await bystander.call('tableExists', root, 't')).toBe(true)
})
