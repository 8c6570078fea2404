import fc from 'fast-check'
import { expect, test } from 'vitest'
import { codecs, Key, lexicoders, Mutation } from '../../../src/index.js'
import { failsWith } from '../../api/support.js'
import { openForTest } from '../../support/embedded.js'

const { bytes, integer, reverse, string, tuple } = lexicoders
const READINGS = {
  key: { tenant: string, day: integer },
  columns: {
    mm: codecs.number,
    dry: codecs.boolean,
    at: codecs.date,
    extra: codecs.json<{ by: string } | null>(),
    note: { family: 'info', qualifier: '', codec: codecs.text },
  },
}

async function withReadings() {
  const db = await openForTest({ memory: true })
  await db.tables.create('t')
  await db.users.setAuthorizations('root', ['a', 'b'])
  return { db, readings: db.view('t', READINGS) }
}

test('a range holds exactly the tuples with its leading parts, within the bounds of the next', () => {
  const part = fc.array(fc.constantFrom(0, 1, 2, 255), { maxLength: 2 }).map((each) => Buffer.from(each))
  const end = fc.option(part, { nil: undefined })
  const coder = tuple(bytes, bytes, bytes)
  const triple = fc.tuple(part, part, part)
  fc.assert(
    fc.property(
      triple,
      triple,
      fc.nat(3),
      end,
      end,
      fc.boolean(),
      fc.boolean(),
      (value, other, count, a, b, startInclusive, endInclusive) => {
        const order = value.map((each, at) => each.compare(other[at]!)).find(Boolean) ?? 0
        expect(coder.encode(value).compare(coder.encode(other))).toBe(order)
        expect(coder.decode(coder.encode(value))).toEqual(value)
        const [start, end] = count === 3 ? [] : a && b && a.compare(b) > 0 ? [b, a] : [a, b]
        for (const leading of [value.slice(0, count), other.slice(0, count)]) {
          const isInside =
            leading.every((each, at) => each.equals(value[at]!)) &&
            (!start || value[count]!.compare(start) >= (startInclusive ? 0 : 1)) &&
            (!end || end.compare(value[count]!) >= (endInclusive ? 0 : 1))
          const range = coder.range(leading as [], { start, end, startInclusive, endInclusive })
          expect(range.contains(new Key({ row: coder.encode(value) }))).toBe(isInside)
        }
      },
    ),
    { seed: 7, numRuns: 1000 },
  )
})

test('a tuple of two is a pair, and a missing part is refused', () => {
  const coder = tuple(string, reverse(integer))
  expect(coder.encode(['s7', 5])).toEqual(lexicoders.pair(string, reverse(integer)).encode(['s7', 5]))
  expect(() => coder.encode(['s7'] as never)).toThrow('array of 2')
  expect(() => coder.range([undefined] as never)).toThrow('Cannot encode undefined')
  expect(() => coder.range(['s7', 1], { start: 1 as never })).toThrow('only 2 parts')
  expect(() => coder.range(['s7'], { start: 1, end: 2 })).toThrow('ends before its start')
})

test('objects are written, read, paged, counted and deleted', async () => {
  const { db, readings } = await withReadings()
  const full = { tenant: 's7', day: 2, mm: -1.5, dry: false, at: new Date(5), extra: null, note: 'Zürich' }
  await readings.put([full, { tenant: 's7', day: 10, mm: 0 }, { tenant: 's70', day: 1, dry: true }])
  await db.write('t', new Mutation(readings.row({ tenant: 's7', day: 3 })).put('not', 'in the view', ''))
  expect(await readings.get(full)).toStrictEqual(full)
  expect(await readings.get({ tenant: 's7', day: 3 })).toBeUndefined()
  expect(await db.increment('t', readings.row({ tenant: 's7', day: 10 }), '', 'mm', 4)).toBe(4)

  const range = readings.range({ tenant: 's7' })
  expect(await readings.scan({ range, reverse: true }).toArray()).toStrictEqual([
    { tenant: 's7', day: 10, mm: 4 },
    full,
  ])
  expect(await readings.scan({ range: readings.range({ tenant: 's7' }, { end: 9 }) }).toArray()).toEqual([full])
  const { rows, cursor } = await readings.page({ range, rowLimit: 1 })
  expect([rows, await readings.page({ range, cursor })]).toEqual([[full], { rows: [{ tenant: 's7', day: 10, mm: 4 }] }])
  await readings.delete(full)
  expect(await readings.count()).toEqual({ rows: 2, cells: 2 })
})

test('a key of one part is the row itself', async () => {
  const { db } = await withReadings()
  const people = db.view('t', {
    key: { id: string },
    columns: { name: { family: 'name', qualifier: '', codec: string } },
  })
  await db.write(
    't',
    ['1', '2', '3'].map((id) => new Mutation(id).put('name', '', `N${id}`)),
  )
  expect(await people.scan({ range: people.range({}, { start: '3' }) }).toArray()).toEqual([{ id: '3', name: 'N3' }])
  expect(await people.scan({ range: people.range({ id: '2' }) }).toArray()).toEqual([{ id: '2', name: 'N2' }])
})

test('of several labels the newest is read, and a narrowed handle narrows its views', async () => {
  const { db, readings } = await withReadings()
  const key = { tenant: 's7', day: 1 }
  await readings.put({ ...key, mm: 1 }, { visibility: 'a', timestamp: 1 })
  await readings.put({ ...key, mm: 2 }, { visibility: 'b', timestamp: 2 })
  const narrowed = db.withAuthorizations(['a'])
  expect([(await readings.get(key))?.mm, (await narrowed.view('t', READINGS).get(key))?.mm]).toEqual([2, 1])
  await failsWith(narrowed.view('t', READINGS).put({ ...key, mm: 3 }, { visibility: 'b' }), 'BAD_AUTHORIZATIONS')
  await failsWith(narrowed.increment('t', readings.row(key), '', 'mm', 1, { visibility: 'b' }), 'BAD_AUTHORIZATIONS')
  await narrowed.view('t', READINGS).delete(key)
  expect(await readings.count()).toEqual({ rows: 1, cells: 1 })
})

test('a mistake names its field, and writes nothing', async () => {
  const { db, readings } = await withReadings()
  const good = { tenant: 's7', day: 1, mm: 1 }
  const mistakes: Array<[() => unknown, string]> = [
    [() => readings.put([good, { ...good, ntoe: 'x' } as never]), 'Did you mean "note"?'],
    [() => readings.put({ ...good, mm: '1' as never }), 'The field mm'],
    [() => readings.put({ ...good, visibility: 'a' } as never), 'not "visibility"'],
    [() => readings.put({ tenant: 's7', day: 1 }), 'at least one column'],
    [() => readings.get({ tenant: 's7' } as never), 'needs its part day'],
    [() => readings.range({ tenant: undefined }), 'needs a value for tenant'],
    [() => readings.range({ day: 1 }), 'needs a value for tenant'],
    [() => readings.range({ mm: 1 } as never), 'mm is a column'],
    [() => db.view('t', { key: { a: string }, columns: { a: string } }), 'one name in both'],
    [() => db.view('t', { key: { a: string }, columns: { b: codecs.json as never } }), 'codecs.json()'],
    [
      () =>
        db.view('t', { key: { a: string }, columns: { b: string, c: { family: '', qualifier: 'b', codec: string } } }),
      'same column',
    ],
  ]
  for (const [mistake, says] of mistakes) await failsWith((async () => mistake())(), 'INVALID_ARGUMENT', says)
  expect(await db.count('t')).toEqual({ rows: 0, cells: 0 })
  await db.write('t', new Mutation(readings.row(good)).put('', 'mm', 'many'))
  await failsWith(readings.get(good), 'INVALID_ARGUMENT', 'The field mm')
})
