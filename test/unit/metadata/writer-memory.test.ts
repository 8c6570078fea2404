import { expect, test } from 'vitest'
import { joinWriters, NO_WRITERS, narrowWriters, WriterMemory } from '../../../src/metadata/writer-memory.js'

const round = (writer: string, sequence: number, at = 1) => ({
  writer,
  sequence,
  startedAt: at,
  appliedAt: at,
  rejections: [],
})
const low = { through: Buffer.from('m') }
const high = { after: Buffer.from('m') }
const joined = (lowSequence: number, highSequence: number) =>
  joinWriters([
    { span: low, saved: { horizon: 7, rounds: [round('w', lowSequence)] } },
    { span: high, saved: { horizon: 3, rounds: [round('w', highSequence)] } },
  ])

test('a round that leaves the window raises the horizon, also after saving', () => {
  const memory = new WriterMemory(NO_WRITERS)
  memory.record(round('old', 1, 100), 1000)
  memory.record(round('new', 1, 1100), 1000)
  expect(memory.horizon).toBe(0)
  memory.record(round('new', 2, 1101), 1000)
  const loaded = new WriterMemory(memory.save())
  expect([loaded.horizon, loaded.latest('old'), loaded.latest('new')?.sequence]).toEqual([100, undefined, 2])
})

test('the number of writers is bounded', () => {
  const memory = new WriterMemory(NO_WRITERS)
  for (let at = 1; at <= 5000; at++) memory.record(round(`w${at}`, 1, at), 1e9)
  expect([memory.save().rounds.length, memory.horizon]).toEqual([4096, 904])
})

test('a merge keeps the latest round for just the rows that it reached', () => {
  expect(joined(1, 2)).toEqual({ horizon: 7, rounds: [{ ...round('w', 2), spans: [high] }] })
  expect(joined(2, 2).rounds[0]!.spans).toEqual([{}])
})

test('a split gives a half-applied round to one half wholly, and to the other not at all', () => {
  expect(narrowWriters(joined(1, 2), high).rounds[0]!.spans).toBeUndefined()
  expect(narrowWriters(joined(1, 2), low)).toMatchObject({ horizon: 7, rounds: [{ spans: [] }] })
})

test('rejections cannot outgrow the row that they are saved in', () => {
  const memory = new WriterMemory(NO_WRITERS)
  const violations = [{ constraint: 'c', code: 1, description: 'x'.repeat(6 * 2 ** 20) }]
  const rejections = [{ ordinal: 0, status: 'violated' as const, violations }]
  for (const [at, writer] of [...'aaabc'].entries()) memory.record({ ...round(writer, at, at), rejections }, 1000)
  expect(memory.save()).toMatchObject({ horizon: 2, rounds: [{ writer: 'b' }, { writer: 'c' }] })
})
