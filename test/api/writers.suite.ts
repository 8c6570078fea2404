import { expect, test } from 'vitest'
import { WriteError } from '../../src/index.js'
import {
  type DatabaseFactory,
  eventually,
  failsWith,
  numberedRows,
  put,
  read,
  rowName,
  SUM,
  withTable,
  write,
} from './support.js'

export function writersSuite(create: DatabaseFactory) {
  test('close stores what was added without waiting', async () => {
    const db = await withTable(create, { splits: [rowName(50_000)] })
    const writer = db.writer('t')
    for (const mutation of numberedRows(100_000)) void writer.add(mutation)
    await writer.close()
    expect((await db.scan('t').toArray()).length).toBe(100_000)
  })

  test('a mutation is copied when added, and is sent without a flush', async () => {
    const db = await withTable(create)
    const value = Buffer.from('old')
    await db.writer('t', { latencyMs: 5 }).add(put('a', value))
    value.write('new')
    await eventually(() => read(db, 't')).toEqual(['a=old'])
  })

  test('writers that run beside splits and compactions count each mutation once', async () => {
    const db = await withTable(create, { iterators: [SUM] })
    let reshaping = true
    let rounds = 0
    const count = async () => {
      for (; reshaping; rounds++)
        await write(
          db,
          't',
          numberedRows(4, () => '1'),
        )
    }
    const counting = Promise.all([count(), count(), count()])
    for (const row of [1, 0, 2]) await Promise.all([db.tables.addSplits('t', [rowName(row)]), db.tables.compact('t')])
    reshaping = false
    await counting
    expect(await read(db, 't')).toEqual([0, 1, 2, 3].map((row) => `${rowName(row)}=${rounds}`))
  })

  test('a failed writer reports what it wrote, and hands back the rest', async () => {
    const db = await withTable(create)
    const writer = db.writer('t')
    await writer.add(put('a'))
    await writer.flush()
    await db.tables.delete('t')
    await db.tables.create('t')
    await writer.add(put('b', 'again'))
    const error = await writer.close().catch((thrown) => thrown)
    expect(error).toBeInstanceOf(WriteError)
    expect(error).toMatchObject({ code: 'TABLE_NOT_FOUND', written: 1, unknown: [] })
    await write(db, 't', error.notWritten)
    expect(await read(db, 't')).toEqual(['b=again'])
  })

  test('closing the database reports a failure that the writer had no call to report in', async () => {
    const db = await withTable(create)
    const cancel = new AbortController()
    await db.writer('t', { signal: cancel.signal, latencyMs: 60_000 }).add(put('a'))
    cancel.abort()
    await failsWith(db.close(), 'ABORTED', '1 not written')
  })

  test('closing the database does not repeat a failure that was reported', async () => {
    const db = await create()
    await failsWith(write(db, 'absent', [put('a')]), 'TABLE_NOT_FOUND')
    await expect(db.close()).resolves.toBeUndefined()
  })

  test('a loop of calls lets timers run', async () => {
    const db = await withTable(create)
    await write(db, 't', [put('a')])
    let fired = false
    setTimeout(() => {
      fired = true
    })
    for (let calls = 0; calls < 2000 && !fired; calls++) await read(db, 't')
    expect(fired).toBe(true)
  })

  test('add holds a producer back at memoryBytes', async () => {
    const db = await withTable(create)
    const cancel = new AbortController()
    const writer = db.writer('t', { memoryBytes: 20_000, signal: cancel.signal })
    for (const mutation of numberedRows(500, () => Buffer.alloc(1000))) await writer.add(mutation)
    cancel.abort()
    const { written, unknown, notWritten } = await writer.close().catch((error) => error)
    expect(written).toBeGreaterThanOrEqual(480)
    expect(written + unknown.length + notWritten.length).toBe(500)
  })
}
