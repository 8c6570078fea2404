import { basename } from 'node:path'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { eventually, failsWith, filesOf, put, read, write } from '../api/support.js'
import { openForTest, startProgram } from '../support/embedded.js'
import { filesUnder, temporaryFolder } from '../support/folders.js'

test('a program that forgets close() runs to its last await, and then exits by itself', async () => {
  const dir = await temporaryFolder()
  const program = `
    const db = await open({ dir })
    await db.tables.create('t')
    await db.tables.addSplits('t', ['m'])
    await db.tables.compact('t')
    await db.writer('t').add(new Mutation('a').put('f', 'q', 'v'))
    console.log('end')`
  expect(await startProgram(dir, program).ended).toEqual({ status: 0, lines: ['end'] })
  expect(await read(await openForTest({ dir }), 't')).toEqual(['a=v'])
})

test('of several servers of one folder, one succeeds, and the folder is free after its close', async () => {
  const dir = await temporaryFolder()
  const outcomes = await Promise.allSettled([1, 2, 3].map(() => openForTest({ dir, server: true })))
  const codes = outcomes.map((outcome) => (outcome.status === 'fulfilled' ? 'open' : outcome.reason.code))
  expect(codes.sort()).toEqual(['LOCKED', 'LOCKED', 'open'])
  for (const outcome of outcomes) if (outcome.status === 'fulfilled') await outcome.value.close()
  await openForTest({ dir })
})

test('the files of compacted and deleted tables are collected, and no others', async () => {
  const dir = await temporaryFolder()
  const db = await openForTest({ dir, settings: { 'gc.cycle.start': '20ms', 'gc.cycle.delay': '50ms' } })
  const garbage: string[] = []
  for (const table of ['kept', 'dropped']) {
    await db.tables.create(table)
    await write(db, table, [put('a')])
    await db.tables.flush(table)
    garbage.push(...(await filesOf(db, table)).map((path) => basename(path)))
  }
  expect(garbage).toHaveLength(2)
  await db.tables.compact('kept')
  await db.tables.delete('dropped', { purge: true })
  await eventually(async () => (await filesUnder(dir)).filter((path) => garbage.includes(basename(path)))).toEqual([])
  await db.close()
  expect(await read(await openForTest({ dir }), 'kept')).toEqual(['a=v'])
})

test.each([undefined, {}, { dir: '' }, { dir: 'x', memory: true }, { memory: true, settings: { nonsense: '1' } }])(
  'open refuses %j',
  (options) => failsWith(open(options as never), 'INVALID_ARGUMENT'),
)
