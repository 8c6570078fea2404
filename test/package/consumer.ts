// Uses each part of the installed package once. scripts/check-package.ts copies it into a new project.
import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { resolve } from 'node:path'
import { createInterface } from 'node:readline'
import { type Database, iterators, Key, MoraineError, Mutation, open } from 'moraine'
import { writerMachine } from 'moraine/actors'
import { MiniCluster } from 'moraine/mini'
import { Key as PluginKey } from 'moraine/plugin'
import { StateMachine } from 'xstate'

const CLI = 'node_modules/.bin/moraine'

function moraine(args: readonly string[], input = ''): string {
  return execFileSync(CLI, args, { input, encoding: 'utf8' })
}

async function fill(db: Database, rows: number, valueBytes: number): Promise<void> {
  await db.tables.create('t', { properties: { 'table.file.compress.type': 'snappy' } })
  const writer = db.writer('t')
  for (let row = 0; row < rows; row++) await writer.add(new Mutation(`r${row}`).put('f', 'q', randomBytes(valueBytes)))
  await writer.close()
  await db.tables.flush('t')
}

function sharedClasses(): void {
  assert.equal(PluginKey, Key)
  assert.ok(writerMachine instanceof StateMachine)
}

function commands(): void {
  const { version } = JSON.parse(readFileSync('node_modules/moraine/package.json', 'utf8'))
  assert.equal(moraine(['--version']), `${version}\n`)
  for (const [, command] of moraine(['--help']).matchAll(/^ {2}([\w-]+) /gm))
    assert.match(moraine([command!, '--help']), /^Usage: moraine/)
  moraine(['load', '-', '--data', 'cli', '-t', 'people', '--format', 'csv', '--row', 'id'], 'id,name\n1,Ada\n')
  assert.match(moraine(['shell', '--data', 'cli', '-e', 'egrep -t people A.a']), /Ada/)
}

async function threads(): Promise<void> {
  let started = 0
  process.on('worker', () => started++)
  const db = await open({ dir: 'threads' })
  await fill(db, 64, 128 * 1024)
  assert.ok(started > 0, 'No thread took the flush')
  const cells = await db.scan('t', { iterators: [iterators.regex({ row: 'r1.' })] }).toArray()
  assert.equal(cells.length, 10)
  await db.tables.offline('t')
  await db.tables.export('t', resolve('exported'))
  await assert.rejects(db.tables.flush('absent'), MoraineError)
  await db.close()
}

/** Calls `login` with no arguments, in Thrift's binary protocol. */
async function askProxy(port: number): Promise<Buffer> {
  const call = Buffer.concat([Buffer.from('8001000100000005', 'hex'), Buffer.from('login'), Buffer.alloc(5)])
  const socket = connect(port, '127.0.0.1')
  socket.write(Buffer.concat([Buffer.of(0, 0, 0, call.length), call]))
  const [reply] = await once(socket, 'data')
  socket.destroy()
  return reply
}

async function monitorAndProxy(): Promise<void> {
  const flags = ['--data', 'served', '--monitor-port', '0', '--proxy-port', '0']
  const server = spawn(CLI, ['start', ...flags], { stdio: ['ignore', 'pipe', 'inherit'] })
  const exited = once(server, 'exit')
  try {
    let said = ''
    for await (const line of createInterface({ input: server.stdout })) {
      said += `${line}\n`
      if (line.startsWith('Serving')) break
    }
    const [, monitor] = /monitor is at (\S+)/.exec(said)!
    for (const path of ['/', '/main.js', '/style.css', '/icon.svg']) {
      const response = await fetch(new URL(path, monitor))
      assert.equal(response.status, 200, path)
      assert.notEqual(await response.text(), '')
    }
    const reply = await askProxy(Number(/proxy.*:(\d+)/.exec(said)![1]))
    assert.ok(reply.includes('login'))
  } finally {
    server.kill()
  }
  assert.deepEqual(await exited, [0, null])
}

async function cluster(): Promise<void> {
  const mini = await MiniCluster.start({ dir: resolve('mini'), tservers: 1 })
  try {
    const db = await mini.connect()
    await fill(db, 3, 10)
    assert.equal((await db.scan('t').toArray()).length, 3)
    await db.close()
  } finally {
    await mini.stop()
  }
}

for (const check of [sharedClasses, commands, threads, monitorAndProxy, cluster]) {
  await check()
  console.log(`  ok: ${check.name}`)
}
