import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdir } from 'node:fs/promises'
import { expect, onTestFinished, test } from 'vitest'
import { type Database, WriteError } from '../../src/index.js'
import { failsWith, put, read, rowName, write } from '../api/support.js'
import { CLI_PATH, runCli } from '../support/cli.js'
import { openForTest, startProgram } from '../support/embedded.js'
import { temporaryFolder } from '../support/folders.js'

const ROWS = 60
const SUM = { name: 'sum', priority: 10, className: 'sum', options: { all: 'true', type: 'STRING' } }

async function startServer(dir: string) {
  const child = spawn(process.execPath, [CLI_PATH, 'start', '--data', dir, '--no-proxy', '--no-monitor'], {
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const ended = once(child, 'close')
  onTestFinished(async () => void (child.kill('SIGKILL') && (await ended)))
  expect(String(await once(child.stdout, 'data'))).toContain(`Serving ${dir}`)
  return { child, ended }
}

/** Writes a 1 to each row, one round at a time, and calls `midway` while a round is on its way. */
async function writeOnes(db: Database, midway: () => unknown, rows = ROWS) {
  const writer = db.writer('t')
  for (let row = 0; row < rows; row++) {
    await writer.add(put(rowName(row), '1'))
    const flushed = writer.flush()
    if (row === 20) midway()
    await flushed
  }
  await writer.close()
}

const ones = (count: number) => Array.from({ length: count }, (_, row) => `${rowName(row)}=1`)

test.each(['SIGTERM', 'SIGKILL'] as const)('after a %s of the server, a writer says what it stored', async (signal) => {
  const dir = await temporaryFolder()
  const { child, ended } = await startServer(dir)
  const db = await openForTest({ dir })
  await db.tables.create('t', { iterators: [SUM] })
  await failsWith(openForTest({ dir, server: true }), 'LOCKED', `process ${child.pid}`)
  const error = await writeOnes(db, () => child.kill(signal), 99_999).catch((failure) => failure)
  expect(error).toBeInstanceOf(WriteError)
  expect(error.message).toContain(`(process ${child.pid}) has stopped`)
  await failsWith(db.tables.list(), 'CLOSED', dir)
  expect(await ended).toEqual(signal === 'SIGTERM' ? [0, null] : [null, signal])

  const stored = await read(await openForTest({ dir }), 't')
  expect(stored).toEqual(ones(stored.length))
  expect(error.notWritten.length + error.unknown.length).toBeLessThanOrEqual(1)
  expect(stored.length).toBeGreaterThanOrEqual(error.written)
  expect(stored.length).toBeLessThanOrEqual(error.written + error.unknown.length)
})

test('the shell attaches to a program, and each sees the writes of the other', async () => {
  const dir = await temporaryFolder()
  const db = await openForTest({ dir })
  await db.tables.create('t')
  await write(db, 't', [put('a')])
  const cwd = await temporaryFolder()
  const shell = await runCli(
    ['shell', '--data', dir, '-e', 'table t\nscan\ninsert b f q v\noffline -w\nexporttable out\nonline -w'],
    { cwd },
  )
  expect(shell).toMatchObject({ status: 0, stdout: expect.stringMatching(/^a f:q \[\]\tv\n/), stderr: '' })
  // A relative path is the shell's, not the owner's.
  expect(await readdir(cwd)).toEqual(['out'])
  expect(await read(db, 't')).toEqual(['a=v', 'b=v'])
})

test('when an owner that is no server closes, its clients carry on, and each mutation is applied once', async () => {
  const dir = await temporaryFolder()
  const owner = await openForTest({ dir })
  const [writing, reading] = await Promise.all([openForTest({ dir }), openForTest({ dir })])
  await owner.tables.create('t', { iterators: [SUM] })
  await writeOnes(writing, () => owner.close())
  expect(await read(reading, 't')).toEqual(ones(ROWS))
  await writing.close()
  expect(await read(reading, 't')).toEqual(ones(ROWS))
})

test('the same when it is killed', async () => {
  const dir = await temporaryFolder()
  const owner = startProgram(dir, "await open({ dir }); console.log('open'); setInterval(() => {}, 1000)")
  await owner.printed('open')
  const db = await openForTest({ dir })
  await db.tables.create('t', { iterators: [SUM] })
  await writeOnes(db, owner.kill)
  expect(await read(db, 't')).toEqual(ones(ROWS))
})
