import { expect, test } from 'vitest'
import { createActor, toPromise, waitFor } from 'xstate'
import {
  changesMachine,
  operationMachine,
  operations,
  scannerMachine,
  type WriterNotice,
  writerMachine,
} from '../../../src/actors-api.js'
import { Mutation } from '../../../src/index.js'
import { eventually, numberedRows, openScans, read, withTable, write } from '../../api/support.js'
import { openForTest } from '../../support/embedded.js'

const create = () => openForTest({ memory: true })

test('a writer actor refuses what it cannot hold, and stores the rest', async () => {
  const db = await withTable(create)
  const notices: WriterNotice[] = []
  const listener = { send: (notice: WriterNotice) => void notices.push(notice) }
  const writer = createActor(writerMachine, { input: { db, table: 't', memoryBytes: 5000, listener } }).start()
  const mutations = numberedRows(8, () => 'v'.repeat(1000))
  writer.send({ type: 'write', mutations: [new Mutation('empty'), ...mutations] })
  expect(notices).toMatchObject([
    { error: { code: 'INVALID_ARGUMENT' } },
    { error: { code: 'BUSY' }, mutations: { length: 3 } },
  ])
  await waitFor(writer, ({ context }) => context.pendingBytes === 0)
  writer.send({ type: 'write', mutations: mutations.slice(5) })
  writer.send({ type: 'close' })
  expect(await toPromise(writer)).toEqual({ written: 8, error: undefined })
  expect(notices.at(-1)).toEqual({ type: 'written', written: 8, pendingBytes: 0 })
  expect(await read(db, 't')).toHaveLength(8)
})

test('a scanner actor waits for its reader, and stopping it frees the server', async () => {
  const db = await withTable(create, { properties: { 'table.scan.max.memory': '1K' } })
  await write(db, 't', numberedRows(12_000))
  const scanner = createActor(scannerMachine, { input: { db, table: 't' } })
  const pages: number[] = []
  scanner.on('page', ({ cells }) => pages.push(cells.length))
  await waitFor(scanner.start(), (snapshot) => snapshot.matches('waiting'))
  expect(pages).toHaveLength(2)
  expect(scanner.getSnapshot().context.cellsRead).toBe(pages[0]! + pages[1]!)
  expect(await openScans(db, 't')).toHaveLength(1)
  scanner.stop()
  await eventually(() => openScans(db, 't')).toEqual([])
})

test('a changes actor waits for its reader, and ends with a cursor or an error', async () => {
  const db = await withTable(create, { splits: ['r000001'], properties: { 'table.changes.retention': '1d' } })
  await write(db, 't', numberedRows(4))
  const feed = createActor(changesMachine, { input: { db, table: 't', from: 'start', follow: false } })
  const pages: number[] = []
  feed.on('changes', ({ changes }) => pages.push(changes.length))
  await waitFor(feed.start(), (snapshot) => snapshot.matches('waiting'))
  expect(pages).toEqual([2])
  feed.on('changes', () => feed.send({ type: 'changesTaken' }))
  feed.send({ type: 'changesTaken' })
  const { cursor, error } = await toPromise(feed)
  expect([pages, error]).toEqual([[2, 2], undefined])
  expect(await db.changes('t', { from: cursor, follow: false }).toArray()).toEqual([])
  const lost = createActor(changesMachine, { input: { db, table: 'none' } }).start()
  expect(await toPromise(lost)).toMatchObject({ cursor: undefined, error: { code: 'TABLE_NOT_FOUND' } })
})

test('an operation actor gives the outcome of each kind of operation', async () => {
  const db = await create()
  const run = (operation: ReturnType<typeof operations.create>) =>
    toPromise(createActor(operationMachine, { input: { db, operation } }).start())
  expect(await run(operations.create('t', { splits: ['r000001'] }))).toEqual({ error: undefined })
  expect(await run(operations.create('t'))).toMatchObject({ error: { code: 'TABLE_EXISTS' } })
  await write(db, 't', [...numberedRows(3), ...numberedRows(3)])
  for (const operation of [
    operations.flush('t'),
    operations.merge('t'),
    operations.deleteRows('t', { after: 'r000001' }),
    operations.addSplits('t', ['m']),
    operations.compact('t'),
    operations.clone('t', 'u'),
    operations.delete('t'),
    operations.offline('u'),
    operations.rename('u', 'v'),
    operations.online('v'),
  ])
    expect(await run(operation), operation.name).toEqual({ error: undefined })
  expect(await read(db, 'v')).toEqual(['r000000=0', 'r000001=1'])
  expect((await db.tables.splits('v')).map(String)).toContain('m')
})
