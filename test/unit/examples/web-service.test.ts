import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { expect, onTestFinished, test, vi } from 'vitest'
import { noteService } from '../../../examples/web-service.js'
import { openForTest } from '../../support/embedded.js'

vi.mock('moraine', () => import('../../../src/index.js'))

const HOUR_MS = 3_600_000

async function start() {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() })
  onTestFinished(() => void vi.useRealTimers())
  const db = await openForTest({ memory: true })
  const options = {
    tenants: new Map([
      ['key7', 's7'],
      ['key70', 's70'],
    ]),
    keepMs: HOUR_MS,
  }
  // The second start finds its tables there.
  await noteService(db, options)
  const server = (await noteService(db, options)).listen(0, '127.0.0.1')
  onTestFinished(() => void server.close())
  await once(server, 'listening')
  const as = (key: string) => async (method: string, path: string, body?: unknown) => {
    vi.setSystemTime(Date.now() + 1)
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`
    const response = await fetch(url, { method, headers: { 'x-api-key': key }, body: JSON.stringify(body) })
    return response.ok ? response.json() : response.status
  }
  return { db, as }
}

const ids = (notes: Array<{ id: string }>) => notes.map(({ id }) => id)

test('each tenant pages, searches and counts only its own notes', async () => {
  const { db, as } = await start()
  const [s7, s70] = [as('key7'), as('key70')]
  const all = Array.from({ length: 25 }, (_, at) => `n${100 + at}`)
  for (const [at, id] of all.entries())
    expect(await s7('POST', '/notes', { id, tag: at % 10 ? 'usual' : 'round', text: id })).toEqual({ posts: at + 1 })
  expect(await s70('POST', '/notes', { id: 'other', tag: 'round', text: 'secret' })).toEqual({ posts: 1 })

  const page = await s7('GET', '/notes')
  const rest = await s7('GET', `/notes?cursor=${page.cursor}`)
  expect([ids([...page.rows, ...rest.rows]), rest.cursor]).toEqual([all, undefined])
  expect(ids((await s70('GET', `/notes?cursor=${page.cursor}`)).rows)).toEqual(['other'])
  expect(ids(await s7('GET', '/tagged?tag=round'))).toEqual(['n100', 'n110', 'n120'])
  expect([await s7('GET', '/counts'), await s70('GET', '/counts')]).toEqual([{ notes: 25 }, { notes: 1 }])
  expect(await db.count('notes', { authorizations: [] })).toEqual({ rows: 0, cells: 0 })

  await s7('DELETE', '/notes?id=n124')
  await s7('POST', '/notes', { id: 'n110', tag: 'changed', text: 'again' })
  expect(ids(await s7('GET', '/latest?n=3'))).toEqual(['n110', 'n123', 'n122'])
  expect(ids(await s7('GET', '/tagged?tag=round'))).toEqual(['n100', 'n120'])
})

test('bad requests are refused, and notes expire', async () => {
  const { as } = await start()
  const s7 = as('key7')
  expect(await as('guess')('GET', '/notes')).toBe(401)
  expect(await s7('POST', '/notes', { tag: 'no id' })).toBe(400)
  for (const path of ['/notes?cursor=forged', '/tagged']) expect(await s7('GET', path)).toBe(400)
  await s7('POST', '/notes', { id: 'old', tag: 't', text: '' })
  vi.setSystemTime(Date.now() + HOUR_MS / 2)
  await s7('POST', '/notes', { id: 'young', tag: 't', text: '' })
  vi.setSystemTime(Date.now() + HOUR_MS / 2)
  expect([ids(await s7('GET', '/latest?n=5')), await s7('GET', '/counts')]).toEqual([['young'], { notes: 1 }])
})
