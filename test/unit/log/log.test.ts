import { expect, test, vi } from 'vitest'
import { MoraineError } from '../../../src/base/errors.js'
import { MemoryJournal } from '../../../src/platform/memory/journal.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { silentTelemetry } from '../../../src/platform/telemetry.js'
import { StoredLogs } from '../../../src/runtime/admin/stored-logs.js'
import { LogRecovery } from '../../../src/storage/log/log-recovery.js'
import { type LogMark, LogWriter } from '../../../src/storage/log/log-writer.js'

async function newLog(recordBytesMax = 1000) {
  const journal = new MemoryJournal({ recordBytesMax })
  const clock = new VirtualClock()
  const ports = { journal, clock, telemetry: silentTelemetry }
  const { signal } = new AbortController()
  const onFailure = vi.fn()
  const writer = new LogWriter({ name: 'log', ports, signal, onFailure })
  await journal.create('log')
  const marks: LogMark[] = []
  const append = (text: string, tag = 'a') =>
    clock.runUntil(writer.append({ tag, bytes: Buffer.from(text) }, (mark) => marks.push(mark)))
  const recovery = new LogRecovery(ports, signal)
  const replay = async (after = 0, tag = 'a') => {
    const entries: string[] = []
    const apply = (entry: Buffer) => entries.push(String(entry))
    await clock.runUntil(recovery.replay('log', { tag, after, apply }))
    return entries
  }
  const store = journal.append.bind(journal)
  return { ports, journal, writer, marks, onFailure, append, replay, store, appends: vi.spyOn(journal, 'append') }
}

const failure = (code: 'TIMEOUT' | 'STORAGE_FULL' | 'UNAVAILABLE') => new MoraineError(code, code)

test('entries that arrive together share a record, and each tablet replays its own after its checkpoint', async () => {
  const { append, replay, writer } = await newLog()
  await Promise.all([append('1'), append('other', 'b'), append('2')])
  expect(writer.appliedPosition).toBe(1)
  await append('3')
  expect([await replay(), await replay(1), await replay(0, 'b')]).toEqual([['1', '2', '3'], ['3'], ['other']])
})

test('after a fence nothing is acknowledged, even once the log is trimmed', async () => {
  const { append, replay, journal, onFailure, marks } = await newLog()
  await append('1')
  await replay()
  await journal.trim('log', 100)
  await expect(append('2')).rejects.toMatchObject({ code: 'FENCED' })
  await expect(append('3')).rejects.toMatchObject({ code: 'FENCED' })
  expect(onFailure).toHaveBeenCalledOnce()
  expect(marks).toHaveLength(1)
})

test.each(['request', 'reply'])('an append whose %s is lost is stored once', async (lost) => {
  const { append, replay, appends, store, onFailure } = await newLog()
  appends.mockImplementationOnce(async (...args) => {
    if (lost === 'reply') await store(...args)
    throw failure('TIMEOUT')
  })
  await append('1')
  await append('2')
  expect(await replay()).toEqual(['1', '2'])
  expect(onFailure).not.toHaveBeenCalled()
})

test('an entry in pieces counts only if its last piece is stored, and a full disk does not end the log', async () => {
  const { append, replay, appends, store } = await newLog(40)
  await append('x'.repeat(100))
  appends.mockImplementationOnce(store).mockRejectedValueOnce(failure('STORAGE_FULL'))
  await expect(append('y'.repeat(100))).rejects.toMatchObject({ code: 'STORAGE_FULL' })
  await append('z'.repeat(100))
  expect(await replay()).toEqual(['x'.repeat(100), 'z'.repeat(100)])
})

test('a journal that stays away ends the log', async () => {
  const { append, appends } = await newLog()
  appends.mockRejectedValue(failure('UNAVAILABLE'))
  await expect(append('1')).rejects.toMatchObject({ code: 'FENCED' })
})

test('recovery tells trimmed records from lost ones', async () => {
  const { append, replay, writer, marks, journal } = await newLog()
  for (const text of '12345') await append(text)
  await writer.trim(marks[3])
  expect(await replay()).toEqual(['4', '5'])
  await journal.trim('log', marks[4]!.position)
  await expect(replay()).rejects.toMatchObject({ code: 'CORRUPT' })
})

test('a trim drops even a single record, and an idle log is left alone', async () => {
  const { append, journal, writer, marks, appends } = await newLog()
  for (const text of '123') await append(text)
  await writer.trim(marks[1])
  await writer.trim(marks[2])
  expect(await journal.readAt('log', marks[1]!.position)).toBeUndefined()
  await writer.trim(undefined)
  appends.mockClear()
  await writer.trim(undefined)
  expect(appends).not.toHaveBeenCalled()
})

test('of tablets that share a read, a damaged record fails only those that need it', async () => {
  const { append, replay, appends, store } = await newLog()
  await append('1')
  appends.mockImplementationOnce((log, bytes, position) => store(log, Buffer.from(bytes).fill(0, 0, 4), position))
  for (const text of '23') await append(text)
  const outcomes = await Promise.all([0, 1, 2].map((after) => replay(after).catch((error) => error.code)))
  expect(outcomes).toEqual(['CORRUPT', 'CORRUPT', ['3']])
})

test('a log that is cut short, unreadable or missing never passes for an empty one', async () => {
  const { append, replay, journal } = await newLog()
  await append('1')
  await expect(replay(50)).rejects.toThrow('lost its end')
  vi.spyOn(journal, 'read').mockImplementationOnce(async function* () {})
  await expect(replay()).rejects.toMatchObject({ code: 'UNAVAILABLE' })
  await journal.remove('log')
  await expect(replay()).rejects.toThrow('is missing')
})

test.each([[[3]], [[0, 3]]])('the fences of earlier tries do not make up for a lost end, from %j', async (afters) => {
  const { append, replay } = await newLog()
  await append('1')
  for (let tries = 0; tries < 5; tries++) {
    const outcomes = await Promise.all(afters.map((after) => replay(after).catch((error) => error.message)))
    expect(outcomes.at(-1)).toMatch('lost its end')
  }
})

test('a damaged record at the checkpoint is no harm when only the fence follows', async () => {
  const { append, replay, journal } = await newLog()
  await append('1')
  const read = journal.read.bind(journal)
  vi.spyOn(journal, 'read').mockImplementation(async function* (log, from) {
    if (from === 1) throw new MoraineError('CORRUPT', 'The record is missing')
    yield* read(log, from)
  })
  expect(await replay(1)).toEqual([])
})

test('the repair tools see a lost end, before and after servers have tried the log', async () => {
  const { append, replay, ports } = await newLog()
  const damage = (position: number) =>
    ports.clock.runUntil(
      new StoredLogs(ports, () => ({ instanceId: 'i', places: [] })).replay({ log: 'log', assignment: 'a', position }),
    )
  await append('1')
  for (let tries = 0; tries < 4; tries++) {
    expect([await damage(1), await damage(3)]).toEqual([undefined, expect.stringContaining('lost its end')])
    await replay()
  }
})
