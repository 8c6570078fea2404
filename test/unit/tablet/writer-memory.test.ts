import { expect, test } from 'vitest'
import { joinWriters, NO_WRITERS, narrowWriters } from '../../../src/metadata/saved-writers.js'
import { WriterMemory } from '../../../src/tablet/writer-memory.js'

const APPLIED = { rejections: [] }
const id = (writer: string, sequence: number, epoch = 1) => ({ writer, sequence, epoch })
const round = (writer: string, sequence: number) => ({ ...id(writer, sequence), ...APPLIED })
const limits = (clock = { now: 0 }) => ({ now: () => clock.now, stayMs: () => 3200, writersMax: 4096 })
const low = { through: Buffer.from('m') }
const high = { after: Buffer.from('m') }
const joined = (lowSequence: number, highSequence: number) =>
  joinWriters([
    { span: low, saved: { horizon: 7, rounds: [round('w', lowSequence)] } },
    { span: high, saved: { horizon: 3, rounds: [round('w', highSequence)] } },
  ])

test('a round that leaves the window raises the horizon, also after saving', () => {
  const clock = { now: 100 }
  const memory = new WriterMemory(NO_WRITERS, limits(clock))
  memory.record(id('old', 1, 7), APPLIED)
  clock.now = 3300
  memory.record(id('new', 1, 9), APPLIED)
  expect(memory.mayHaveForgotten(id('any', 1, 7))).toBe(false)
  clock.now = 3301
  memory.record(id('new', 2, 9), APPLIED)
  const loaded = new WriterMemory(memory.save(), limits())
  expect([loaded.latest('old'), loaded.latest('new')?.sequence]).toEqual([undefined, 2])
  expect([7, 8].map((epoch) => loaded.mayHaveForgotten(id('any', 1, epoch)))).toEqual([true, false])
})

test('a store that only ever runs for a moment forgets too', () => {
  let saved = NO_WRITERS
  for (let run = 1; run <= 100; run++) {
    const memory = new WriterMemory(saved, limits())
    memory.record(id(`w${run}`, 1, run), APPLIED)
    saved = memory.save()
  }
  expect([saved.rounds.length, saved.epochHorizon]).toEqual([33, 67])
})

test('the number of writers is bounded', () => {
  const memory = new WriterMemory(NO_WRITERS, limits())
  for (let at = 1; at <= 5000; at++) memory.record(id(`w${at}`, 1, at), APPLIED)
  expect([memory.save().rounds.length, memory.save().epochHorizon]).toEqual([4096, 904])
})

test('the clock of a writer without epochs keeps out no writer that has them', () => {
  const memory = new WriterMemory({ horizon: 2 ** 45, rounds: [] }, limits())
  expect(memory.mayHaveForgotten({ writer: 'w', sequence: 1, startedAt: 2 ** 41 })).toBe(true)
  expect(memory.mayHaveForgotten(id('w', 1))).toBe(false)
})

test('the rounds of a file that was not read count as forgotten', () => {
  const files = [{ path: 'lost', span: {}, epoch: 40, startedAt: 0 }]
  const memory = new WriterMemory({ ...NO_WRITERS, files }, limits())
  expect([memory.mayHaveForgotten(id('w', 1, 40)), memory.leastNewEpoch]).toEqual([true, 41])
})

test('a split shares a file of writers, and a merge joins its shares again', () => {
  const saved = { ...NO_WRITERS, files: [{ path: 'f', span: {}, epoch: 1, startedAt: 0 }] }
  const halves = [low, high].map((span) => ({ span, saved: narrowWriters(saved, span) }))
  expect(halves.map((half) => half.saved.files![0]!.span)).toEqual([low, high])
  expect(joinWriters(halves).files).toEqual(saved.files)
})

test('a merge keeps the latest round for just the rows that it reached', () => {
  expect(joined(1, 2)).toEqual({ horizon: 7, rounds: [{ ...round('w', 2), spans: [high] }] })
  expect(joined(2, 2).rounds[0]!.spans).toEqual([{}])
})

test('a split gives a half-applied round to one half wholly, and to the other not at all', () => {
  expect(narrowWriters(joined(1, 2), high).rounds[0]!.spans).toBeUndefined()
  expect(narrowWriters(joined(1, 2), low)).toMatchObject({ horizon: 7, rounds: [{ spans: [] }] })
})

test('rejections cannot outgrow their bound', () => {
  const memory = new WriterMemory(NO_WRITERS, limits())
  const violations = [{ constraint: 'c', code: 1, description: 'x'.repeat(6 * 2 ** 20) }]
  const rejections = [{ ordinal: 0, status: 'violated' as const, violations }]
  for (const [at, writer] of [...'aaabc'].entries()) memory.record(id(writer, at, at), { rejections })
  expect(memory.save()).toMatchObject({ epochHorizon: 2, rounds: [{ writer: 'b' }, { writer: 'c' }] })
})
