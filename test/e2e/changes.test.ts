import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFile, writeFile } from 'node:fs/promises'
import { createInterface } from 'node:readline'
import { expect, onTestFinished, test } from 'vitest'
import { failsWith, put } from '../api/support.js'
import { CLI_PATH, runCli } from '../support/cli.js'
import { crashAfter, openForTest } from '../support/embedded.js'
import { filesUnder, temporaryFolder } from '../support/folders.js'

const FEED = { properties: { 'table.changes.retention': '1d', 'table.walog.enabled': 'false' } }

test('the command prints changes that outlived a crash, goes on from a cursor, and follows', async () => {
  const dir = await temporaryFolder()
  await crashAfter(
    dir,
    `await db.tables.create('t', ${JSON.stringify(FEED)})
    await db.write('t', new Mutation('a').put('f', 'q', Buffer.of(255), { timestamp: 5 }))
    await db.tables.deleteRows('t', { after: 'x' })
    await db.write('t', new Mutation('a').delete('f', 'q', { timestamp: 6 }))`,
  )
  const changes = async (...flags: string[]) => {
    const { stdout, stderr } = await runCli(['changes', '-t', 't', '--data', dir, ...flags])
    expect(stderr).toBe('')
    return stdout.split('\n').flatMap((line) => (line ? JSON.parse(line) : []))
  }
  const all = await changes()
  expect(all).toMatchObject([
    { kind: 'mutation', row: 'a', cells: [{ timestamp: 5, deleted: false, value: { base64: '/w==' } }] },
    { kind: 'deleteRows', start: 'x\0' },
    { kind: 'mutation', row: 'a', cells: [{ timestamp: 6, deleted: true }] },
  ])
  expect(await changes('--from', all[1].cursor)).toMatchObject([{ cells: [{ timestamp: 6 }] }])

  const db = await openForTest({ dir })
  const flags = ['changes', '-t', 't', '--data', dir, '--follow', '--from', all[2].cursor]
  const follower = spawn(process.execPath, [CLI_PATH, ...flags], { stdio: ['ignore', 'pipe', 'inherit'] })
  onTestFinished(() => void follower.kill('SIGKILL'))
  const printed = once(createInterface({ input: follower.stdout }), 'line')
  await db.write('t', put('b'))
  expect(JSON.parse((await printed)[0]).row).toBe('b')
  follower.kill('SIGINT')
  expect(await once(follower, 'exit')).toEqual([0, null])
})

test('a damaged file of changes fails its readers by name and nothing else, until a repair lets the feed start after it', async () => {
  const dir = await temporaryFolder()
  const db = await openForTest({ dir })
  await db.tables.create('t', FEED)
  await db.write('t', put('a'))
  await db.tables.flush('t')
  const later = await db.changes('t').cursor()
  const path = (await filesUnder(dir)).find((name) => name.endsWith('.changes'))!
  const bytes = await readFile(path)
  bytes[10]! ^= 1
  await writeFile(path, bytes)
  await db.write('t', put('b'))
  await failsWith(db.changes('t', { from: 'start', follow: false }).toArray(), 'CORRUPT', '.changes')
  expect(await db.changes('t', { from: later, follow: false }).toArray()).toHaveLength(1)
  expect(await db.count('t')).toEqual({ rows: 2, cells: 2 })
  await db.close()
  expect((await runCli(['admin', 'check', '--verify', '--data', dir])).stdout).toContain('.changes fails its checksum')
  expect(await runCli(['admin', 'repair', '--verify', '--yes', '--data', dir])).toMatchObject({ status: 0 })
  const repaired = await openForTest({ dir })
  for (const from of ['start', later])
    expect((await repaired.changes('t', { from, follow: false }).toArray()).map(({ row }) => `${row}`)).toEqual(['b'])
})
