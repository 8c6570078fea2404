// Plug-ins that never end, or that would end their process.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { Mutation, open } from '../../../src/index.js'
import { failsWith, numberedRows, put } from '../../api/support.js'
import { CLI_PATH } from '../../support/cli.js'
import { temporaryFolder } from '../../support/folders.js'
import { PATIENCE } from '../../support/patience.js'
import { pluginStore, using } from './support.js'

const store = pluginStore({ 'general.plugins.timeout': '600ms', 'general.plugins.memory.max': '128M' })
const { install, write, read } = store
const filter = (body: string) => `defineFilter({ options: { bad: '' }, create: ({ bad }) => (cell) => { ${body} } })`
const generator = (body: string) => `defineIterator({ create: () => async function* (source, range) { ${body} } })`
const pause = (ms: number) => `await new Promise((go) => setTimeout(go, ${ms}))`
const STUCK = 'made no progress for 600 ms'
const FULL = 'took more than 128 MiB'

async function tableWith(table: string, options = {}) {
  await store.db.tables.create(table, options)
  await write(table, put('a', '1'), put('b', '2'))
}

test.each([
  ['Spins', filter('for (;;);'), STUCK],
  ['Awaits', generator('for (;;) await null'), STUCK],
  ['Sleeps', generator('await new Promise(() => {})'), STUCK],
  ['Rereads', generator('for (;;) for await (const cell of source.read(range));'), STUCK],
  ['Exits', filter('process.exit(3)'), 'called process.exit(3)'],
  [
    'Late',
    generator(`setTimeout(() => { throw TypeError('secret') }); ${pause(300)}`),
    'threw an uncaught TypeError at line 2',
  ],
  ['Rejects', generator(`Promise.reject(Error('secret')); ${pause(300)}`), 'left unhandled a promise'],
])(
  'an iterator that %s fails its scan and its compaction by name, and nothing else',
  async (name, definition, reason) => {
    install(`t.${name}`, definition)
    await tableWith(name)
    const message = `The plug-in t.${name} ${reason}`
    const scan = read(name, using(`t.${name}`))
    await failsWith(scan, 'ITERATOR_FAILED', message)
    await expect(scan).rejects.not.toThrow('secret')
    await failsWith(store.db.tables.compact(name, using(`t.${name}`)), 'ITERATOR_FAILED', message)
    expect(await read(name)).toEqual(['a=1', 'b=2'])
  },
)

test.each([
  ['Objects', filter('for (const all = []; ; ) all.push(Array(1000).fill(cell))')],
  ['Buffers', filter('for (const all = []; ; ) all.push(Buffer.alloc(1e6, 1))')],
  ['Leaks', filter('(globalThis.all ??= []).push(Buffer.alloc(1e6, 1)); return false')],
])('an iterator that hoards memory (%s) is stopped', async (name, definition) => {
  install(`t.${name}`, definition)
  await store.db.tables.create(name)
  await write(name, ...numberedRows(1000))
  await store.db.settings.set({ 'general.plugins.timeout': '1m' })
  onTestFinished(() => store.db.settings.remove(['general.plugins.timeout']))
  await failsWith(read(name, using(`t.${name}`)), 'ITERATOR_FAILED', `The plug-in t.${name} ${FULL}`)
})

test('a slow iterator may take any time, as long as it gets further', async () => {
  install('t.Slow', generator(`for await (const cell of source.read(range)) { ${pause(100)} }`))
  await store.db.tables.create('slow')
  await write('slow', ...numberedRows(12))
  expect(await read('slow', using('t.Slow'))).toEqual([])
})

test('scans that share a thread with an endless one start again, and lose no cell', async () => {
  install('t.Shared', filter('while (bad); return true'))
  await store.db.tables.create('shared', { properties: { 'table.scan.max.memory': '1K' } })
  await write('shared', ...numberedRows(20_000))
  const paused = store.db.scan('shared', using('t.Shared'))[Symbol.asyncIterator]()
  await paused.next()
  const endless = Array.from({ length: 2 }, () => read('shared', using('t.Shared', { bad: 'yes' })))
  await Promise.all(endless.map((scan) => failsWith(scan, 'ITERATOR_FAILED', STUCK)))
  let cells = 1
  while (!(await paused.next()).done) cells++
  expect(cells).toBe(20_000)
})

test('a flush gets past an endless iterator', async () => {
  install('t.Flushing', filter('for (;;);'))
  await tableWith('flushing', { properties: { 'table.iterator.minc.p': '10,t.Flushing' } })
  await store.db.tables.flush('flushing')
  await store.db.settings.remove(['table.iterator.minc.p'], { table: 'flushing' })
  expect(await read('flushing')).toEqual(['a=1', 'b=2'])
})

test.each([
  ['for (;;);', STUCK],
  ['process.exit(1)', 'called process.exit(1)'],
])('a module or a create that runs `%s` cannot be attached', async (code, reason) => {
  const name = `t.Loading${code.length}`
  writeFileSync(join(store.dir, 'plugins', `${name}.mjs`), code)
  const asConstraint = { properties: { 'table.constraint.2': name } }
  await failsWith(store.db.tables.create('never', asConstraint), 'INVALID_ARGUMENT', `${name} ${reason}`)
  install(name, `defineFilter({ create() { ${code} } })`)
  await failsWith(store.db.tables.create('never', using(name)), 'INVALID_ARGUMENT', `${name} ${reason}`)
})

test('an endless constraint rejects the mutations of its table for a while, and no other table is held up', async () => {
  install(
    't.Rule',
    `defineConstraint({ check([{ value }, more]) { while (String(value) === 'bad'); return more ? [{ code: 1, description: '' }] : [] } })`,
  )
  const properties = { 'table.constraint.2': 't.Rule' }
  for (const table of ['ruled', 'other']) await store.db.tables.create(table, { properties })
  const rows = numberedRows(1000).map((row, at) => (at % 7 === 3 ? row.put('f', 'second', '') : row))
  await expect(write('ruled', ...rows)).rejects.toMatchObject({ written: 857 })
  expect((await read('ruled')).slice(2, 4)).toEqual(['r000002=2', 'r000004=4'])

  const stopped = {
    violations: [{ code: -2, description: expect.stringContaining('t.Rule was stopped after 600 ms') }],
  }
  await expect(write('ruled', put('x', '1'), put('y', 'bad'), put('z', 'bad'))).rejects.toMatchObject({
    written: 1,
    rejected: [stopped, stopped],
  })
  await write('other', new Mutation('r').put('f', 'q', 'v'))
})

test('an endless balancer or strategy leaves its table working', async () => {
  const asked = vi.fn()
  vi.stubGlobal('pluginAsked', asked)
  onTestFinished(() => void vi.unstubAllGlobals())
  install('t.Balancer', "defineBalancer({ *balance() { pluginAsked('balancer'); for (;;); } })")
  install('t.Strategy', "defineCompactionStrategy({ choose() { pluginAsked('strategy'); for (;;); } })")
  const properties = { 'table.balancer': 't.Balancer', 'table.majc.compaction.strategy': 't.Strategy' }
  await tableWith('tended', { properties })
  await store.db.tables.flush('tended')
  await write('tended', put('c', '3'))
  await store.db.tables.flush('tended')
  await expect.poll(() => new Set(asked.mock.calls.flat()), PATIENCE).toEqual(new Set(['balancer', 'strategy']))
  expect(await read('tended')).toEqual(['a=1', 'b=2', 'c=3'])
  await store.db.tables.delete('tended')
})

test("without threads, an iterator shares the program's globals", async () => {
  vi.stubGlobal('wantedValue', '2')
  onTestFinished(() => void vi.unstubAllGlobals())
  install('t.Global', filter('return String(cell.value) === wantedValue'))
  const settings = { 'general.dynamic.classpaths': join(store.dir, 'plugins'), 'general.plugins.threads': 'false' }
  await using db = await open({ memory: true, settings })
  await db.tables.create('t', using('t.Global'))
  const writer = db.writer('t')
  await Promise.all([writer.add(put('a', '1')), writer.add(put('b', '2')), writer.close()])
  expect((await db.scan('t').toArray()).map(({ row }) => String(row))).toEqual(['b'])
})

async function serverWith(settings: Record<string, string>) {
  const dir = await temporaryFolder()
  const siteFile = join(dir, 'site.conf')
  writeFileSync(
    siteFile,
    Object.entries(settings)
      .map((pair) => `${pair.join('=')}\n`)
      .join(''),
  )
  const flags = ['--data', join(dir, 'data'), '--site-file', siteFile, '--no-monitor', '--no-proxy', '--metrics', 'off']
  const env = { ...process.env, HOME: dir, MORAINE_GENERAL_DYNAMIC_CLASSPATHS: join(store.dir, 'plugins') }
  const child = spawn(process.execPath, [CLI_PATH, 'start', ...flags], { env })
  onTestFinished(() => void child.kill('SIGKILL'))
  const server = { child, output: '', ended: once(child, 'close') }
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (text) => {
      server.output += text
    })
  await expect.poll(() => server.output, PATIENCE).toContain('Serving')
  const db = await open({ dir: join(dir, 'data') })
  onTestFinished(() => db.close())
  const writeTo = async (table: string, className: string) => {
    await db.tables.create(table, { properties: { 'table.constraint.2': className } })
    const writer = db.writer(table)
    await Promise.all([writer.add(put('a')), writer.close()])
  }
  return { server, db, writeTo }
}

test('a server outlives a late throw on its event loop, and heeds SIGTERM while an iterator spins', async () => {
  install('t.Thrower', "defineConstraint({ check: () => (setTimeout(() => { throw Error('late') }), []) })")
  install('t.Loud', generator(`console.error('spinning'); ${pause(50)}; for (;;);`))
  const { server, db, writeTo } = await serverWith({ 'general.plugins.timeout': '1h' })
  await writeTo('t', 't.Thrower')
  await expect.poll(() => server.output, PATIENCE).toMatch(/nothing caught.*t\.Thrower/)
  const cancel = new AbortController()
  const scan = db.scan('t', { ...using('t.Loud'), signal: cancel.signal }).toArray()
  await expect.poll(() => server.output, PATIENCE).toContain('spinning')
  expect(await db.get('t', 'a')).toHaveLength(1)
  cancel.abort()
  await failsWith(scan, 'ABORTED')
  await db.close()
  server.child.kill('SIGTERM')
  expect(await server.ended).toEqual([0, null])
})

test('a plug-in that takes the event loop from a timer is named, and its server ends', async () => {
  install('t.Hog', 'defineConstraint({ check: () => (setTimeout(() => { for (;;); }, 200), []) })')
  const { server, db, writeTo } = await serverWith({ 'general.plugins.timeout': '500ms' })
  await writeTo('t', 't.Hog')
  await db.close()
  expect(await server.ended).toEqual([null, 'SIGKILL'])
  expect(server.output).toContain('The plug-in t.Hog, at line 2, has held the event loop')
})
