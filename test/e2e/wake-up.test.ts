import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { openStore } from '../../src/client/open.js'
import { eventually, put, read, write } from '../api/support.js'
import { crashAfter, openForTest } from '../support/embedded.js'
import { filesUnder, temporaryFolder } from '../support/folders.js'

async function closedStore() {
  const dir = await temporaryFolder()
  const db = await openForTest({ dir })
  await db.tables.create('t')
  await write(db, 't', [put('a')])
  await db.close()
  return dir
}

async function visit(dir: string, server = false) {
  const { db, host } = await openStore({ dir, server })
  onTestFinished(() => db.close())
  return { db, roles: () => host!.processes().map(({ name }) => name) }
}

/** Keeps the store asleep however slow the machine is. Every other timer runs as usual. */
function withoutAlarm() {
  const real = setTimeout
  let alarms = 0
  const spy = vi.spyOn(globalThis, 'setTimeout').mockImplementation(((run: () => void, ms: number) => {
    const isAlarm = new Error().stack!.includes('new WakeUp')
    if (isAlarm) alarms++
    return real(run, isAlarm ? 600_000 : ms)
  }) as never)
  onTestFinished(() => {
    spy.mockRestore()
    expect(alarms).toBeGreaterThan(0)
  })
}

test('questions about the catalog host no tablet, and change no file', async () => {
  const dir = await closedStore()
  const before = await filesUnder(join(dir, 'files'))
  withoutAlarm()
  const { db, roles } = await visit(dir)
  expect((await db.tables.list()).map(({ name }) => name)).toContain('t')
  expect(roles()).toEqual(['tserver'])
  await db.close()
  expect(await filesUnder(join(dir, 'files'))).toEqual(before)
})

test('a read, an operation or an attached client wakes the store', async () => {
  const dir = await closedStore()
  withoutAlarm()
  const reader = await visit(dir)
  expect(await read(reader.db, 't')).toEqual(['a=v'])
  await reader.db.close()
  const creator = await visit(dir)
  await creator.db.tables.create('u')
  await creator.db.close()
  await visit(dir)
  expect(await read(await openForTest({ dir }), 'u')).toEqual([])
})

test('a store wakes by itself, and at once as a server or after a crash', async () => {
  const all = ['tserver', 'master', 'gc']
  const dir = await closedStore()
  const idle = await visit(dir)
  await eventually(async () => idle.roles()).toEqual(all)
  await idle.db.close()
  withoutAlarm()
  const server = await visit(dir, true)
  expect(server.roles()).toEqual(all)
  await server.db.close()
  await crashAfter(dir, `await db.tables.create('u')`)
  expect((await visit(dir)).roles()).toEqual(all)
})
