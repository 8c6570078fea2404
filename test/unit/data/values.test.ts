import assert from 'node:assert'
import { inspect } from 'node:util'
import { runInNewContext } from 'node:vm'
import { expect, test } from 'vitest'
import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { cellsOf } from '../../../src/data/cell.js'
import {
  ConditionalMutation,
  Key,
  type KeyParts,
  lexicoders,
  Mutation,
  Range,
  RangePartitioner,
  Visibility,
} from '../../../src/index.js'
import { parseJsonlCell } from '../../../src/transfer/jsonl-cell.js'
import { put, read, write } from '../../api/support.js'
import { openForTest } from '../../support/embedded.js'

const PARTS = { row: 'r', family: 'f', qualifier: 'q', visibility: 'a', timestamp: 5 }
const OTHER_PARTS = [
  { row: 's' },
  { family: 'g' },
  { qualifier: 'p' },
  { visibility: 'b' },
  { timestamp: 6 },
  { deleted: true },
]

function cell(parts: Partial<KeyParts> = {}, value: string | Buffer = 'v', neighbour = 'x') {
  const batch = new BatchBuilder()
  batch.addKey(new Key({ row: neighbour }))
  batch.addKey(new Key({ ...PARTS, ...parts }), value)
  return cellsOf(batch.build())[1]!
}

const conditional = () => new ConditionalMutation('r').put('f', 'q', 'v')

test.each<[string, object, object, object[]]>([
  ['cells', cell(), cell({}, 'v', 'another page'), [...OTHER_PARTS.map((parts) => cell(parts)), cell({}, 'w')]],
  ['cells that are no text', cell({}, Buffer.of(0xfe)), cell({}, Buffer.of(0xfe)), [cell({}, Buffer.of(0xff))]],
  ['keys', new Key(PARTS), cell().key, OTHER_PARTS.map((parts) => new Key({ ...PARTS, ...parts }))],
  ['ranges', Range.exact('a'), Range.rows('a', 'a'), [Range.exact('b'), Range.prefix('a'), Range.all()]],
  ['labels', Visibility.parse('a'), Visibility.parse(Buffer.from('a')), [Visibility.parse('b')]],
  [
    'mutations',
    put('r'),
    new Mutation(Buffer.from('r')).put(Buffer.from('f'), 'q', new TextEncoder().encode('v')),
    [put('s'), put('r', 'w'), put('r').delete('f', 'q'), new Mutation('r').put('f', 'q', 'v', { visibility: 'a' })],
  ],
  [
    'conditional mutations',
    conditional().ifAbsent('f', 'q'),
    conditional().ifAbsent('f', 'q'),
    [conditional().ifEquals('f', 'q', ''), conditional().ifAbsent('f', 'q', { visibility: 'a' })],
  ],
])('%s compare and serialize by content', (_, one, same, others) => {
  expect(one).toStrictEqual(same)
  assert.deepStrictEqual(one, same)
  expect(JSON.stringify(one)).toBe(JSON.stringify(same))
  for (const other of others) {
    expect(one).not.toEqual(other)
    expect([one]).not.toMatchObject([other])
    assert.notDeepEqual(one, other)
    assert.notDeepStrictEqual(one, other)
    expect(JSON.stringify(one)).not.toBe(JSON.stringify(other))
  }
})

test("a cell's JSON is a line that can be loaded", () => {
  expect(cell().toJSON()).toEqual({ ...PARTS, value: 'v' })
  const odd = cell({ row: Buffer.of(0xff), timestamp: 2n ** 62n + 1n }, 'Zürich')
  expect(parseJsonlCell(JSON.stringify(odd))).toMatchObject({
    row: Buffer.of(0xff),
    timestamp: odd.timestamp,
    value: 'Zürich',
  })
})

test('they print their content, also in a failed assertion', () => {
  const mutation = conditional().delete('f', 'p', { visibility: 'a', timestamp: 3 }).ifAbsent('f', 'q')
  expect([cell(), cell().key, new Range(cell().key, undefined), mutation].map((each) => inspect(each))).toEqual([
    'Cell(r f:q [a]\tv)',
    'Key(r f:q [a] 5)',
    'Range [r f:q [a] 5, +inf)',
    'ConditionalMutation(r: put f:q [] v, delete f:p [a] 3 if f:q [] is absent)',
  ])
  expect(() => assert.deepStrictEqual(cell({}, 'left'), cell({}, 'right'))).toThrow(/left[\s\S]*right/)
})

test('they can be frozen, however deeply', () => {
  const freeze = (value) => {
    for (const each of Object.values(Object.freeze(value))) if (typeof each === 'object') freeze(each)
    return value
  }
  expect([Object.freeze(cell()), freeze(cell()), freeze(put('r'))]).toEqual([cell(), cell(), put('r')])
  expect(freeze(cell())).not.toEqual(freeze(cell({}, 'w')))
})

test('bytes are copied when they are given', async () => {
  const scratch = Buffer.from('a')
  const make = (bytes: Buffer) => [
    new Mutation(bytes).put(bytes, bytes, bytes, { visibility: bytes }).delete(bytes, bytes),
    new ConditionalMutation(bytes).ifEquals(bytes, bytes, bytes, { visibility: bytes }),
    new Key({ row: bytes, family: bytes, qualifier: bytes, visibility: bytes }),
    Key.first({ row: bytes, family: bytes }),
    [Range.exact(bytes, bytes, bytes, bytes), Range.prefix(bytes, bytes), Range.rows(bytes, bytes)],
    [Visibility.parse(bytes), lexicoders.bytes.encode(bytes), lexicoders.bytes.decode(bytes)],
  ]
  const made = make(scratch)
  const partitioner = new RangePartitioner([scratch])
  scratch.write('z')
  expect(made).toEqual(make(Buffer.from('a')))
  expect(partitioner.partitionOf('m')).toBe(1)
})

test('a call under way is not changed by reusing its buffers', async () => {
  const db = await openForTest({ memory: true })
  await db.users.setAuthorizations('root', ['a'])
  await db.tables.create('model')
  const reusing = <T>(start: (bytes: Buffer) => T) => {
    const scratch = Buffer.from('a')
    const started = start(scratch)
    scratch.write('z')
    return started
  }
  await reusing((a) => db.tables.create('t', { splits: [a], copySettingsFrom: 'model' }))
  expect(await db.tables.splits('t')).toEqual([Buffer.from('a')])
  await write(db, 't', [new Mutation('a').put('a', 'a', 'found', { visibility: 'a' }), put('m')])
  expect(await reusing((a) => read(db, 't', { columns: [a], authorizations: [a] }))).toEqual(['a=found'])
  expect(String((await reusing((a) => db.get('t', a, a, a, { visibility: a })))?.value)).toBe('found')
  expect(await reusing((a) => db.maxRow('t', { columns: [a] }))).toEqual(Buffer.from('a'))
  const rooms = reusing((a) => db.conditionalWriter('t', { authorizations: [a] }))
  expect(await rooms.write(conditional().ifAbsent('f', 'q'))).toEqual({ status: 'accepted' })
  await reusing((a) => db.tables.deleteRows('t', { through: a }))
  expect(await read(db, 't')).toEqual(['m=v', 'r=v'])
})

test('a byte array or a date of another realm is accepted, as under Jest', () => {
  const foreign = runInNewContext('new Uint8Array([114])')
  expect(new Mutation(foreign).put('f', 'q', 'v')).toEqual(put('r'))
  expect(lexicoders.date.encode(runInNewContext('new Date(5)'))).toEqual(lexicoders.date.encode(new Date(5)))
  expect(Range.exact(foreign)).toEqual(Range.exact('r'))
})

test('get gives the first label of a column, unless it names one', async () => {
  const db = await openForTest({ memory: true })
  await db.users.setAuthorizations('root', ['a', 'b'])
  await db.tables.create('t')
  for (const visibility of ['a', 'b'])
    await write(db, 't', [new Mutation('r').put('f', 'q', visibility, { visibility })])
  const value = async (options?: object) => (await db.get('t', 'r', 'f', 'q', options))?.value.toString()
  expect([await value(), await value({ visibility: 'b' }), await value({ visibility: '' })]).toEqual([
    'a',
    'b',
    undefined,
  ])
  expect(await value({ visibility: 'b', authorizations: ['a'] })).toBeUndefined()
})
