import { executionAsyncResource } from 'node:async_hooks'
import { createServer } from 'node:http'
import { json } from 'node:stream/consumers'
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { CONNECTION } from '../../../src/client/connection.js'
import { openStore } from '../../../src/client/open.js'
import { type Database, MoraineError, Mutation, open, type SpanRecord, samplers } from '../../../src/index.js'
import { reportSpans, TRACER_SUBJECT } from '../../../src/protocol/trace-calls.js'
import { temporaryFolder } from '../../support/folders.js'
import { PATIENCE } from '../../support/patience.js'
import { playScenario } from '../shell/scenario.js'

async function store(settings = {}) {
  const { db, host } = await openStore({ memory: true, settings })
  await db.tables.create('t')
  const role = (name: string) => host!.processes().find((each) => each.name === name)
  /** Runs a trace, and reads it once every process has sent its spans. */
  const traced = async (work: Parameters<Database['tracing']['trace']>[1], client = db) => {
    const id = await client.tracing.trace('root', async (span) => {
      await work(span)
      return span.traceId!
    })
    await Promise.all([client.tracing.flush(), ...host!.processes().map(({ telemetry }) => telemetry.spans!.flush())])
    return client.tracing.read(id)
  }
  return { db, role, traced }
}

async function ownStore(settings = {}) {
  const own = await store(settings)
  onTestFinished(() => own.db.close())
  return own
}

async function put(db: Database, row: string, table = 't') {
  const writer = db.writer(table)
  await writer.add(new Mutation(row).put('hush-family', 'hush-qualifier', 'hush-value'))
  await writer.close()
}

/** Each span as the services and names from the root down to it. */
function paths(spans: readonly SpanRecord[]) {
  const pathOf = (span: SpanRecord): string => {
    const parent = spans.find(({ spanId }) => spanId === span.parentId)
    return `${parent ? `${pathOf(parent)} > ` : ''}${span.service}:${span.name}`
  }
  return spans.map(pathOf)
}

let shared: Awaited<ReturnType<typeof store>>
beforeAll(async () => {
  shared = await store()
})
afterAll(() => shared.db.close())

test('a store has no tracer and no trace table until someone traces, and then ages spans off', async () => {
  const { db, role, traced } = await ownStore()
  await db.tracing.trace('unsampled', () => put(db, 'r'), { sampler: samplers.probability(0) })
  await db.tracing.flush()
  expect(role('tracer')).toBeUndefined()
  expect(await db.tracing.list()).toEqual([])
  expect(await db.tables.exists('trace')).toBe(false)
  await traced(() => undefined)
  expect(await db.scan('trace').toArray()).toHaveLength(2)
  const ttl = 'table.iterator.scan.ageoff.opt.ttl'
  await db.settings.set({ [ttl]: '1' }, { table: 'trace' })
  await vi.waitFor(async () => expect(await db.tracing.list()).toEqual([]), PATIENCE)
})

test('a trace reaches the journal and the volume, and holds nothing of the cells', async () => {
  const { db, traced } = shared
  const spans = await traced(async (root) => {
    await db.tracing.span('put', () => put(db, 'hush-row'))
    root.annotate('flushing')
    await db.tables.flush('t')
    await db.tracing.span('read', async (span) => span.set('found', (await db.scan('t').toArray()).length))
    await db.tables.create('t').catch(() => undefined)
    await db
      .scan('t', { authorizations: ['hush-label'] })
      .toArray()
      .catch(() => undefined)
  })
  expect(paths(spans)).toEqual(
    expect.arrayContaining([
      'client:root > client:put > client:write > tserver:write > tserver:tablet.write > tserver:journal.append',
      'client:root > client:submitOperation > master:submitOperation',
      'client:root > client:read > client:startScan > tserver:startScan > tserver:volume.read',
    ]),
  )
  expect(spans.find(({ isRoot }) => isRoot)).toMatchObject({ user: 'root', annotations: [{ text: 'flushing' }] })
  expect(spans.find(({ name }) => name === 'read')!.attributes).toEqual({ found: 1 })
  expect(
    spans
      .filter(({ error }) => error === 'BAD_AUTHORIZATIONS')
      .map(({ kind }) => kind)
      .sort(),
  ).toEqual(['client', 'server'])
  expect(JSON.stringify(spans)).not.toContain('hush')
})

test('traces that run at once keep apart, also from untraced calls and in one group commit', async () => {
  const { db, traced } = shared
  const [a, b] = await Promise.all([traced(() => put(db, 'a')), traced(() => put(db, 'b')), put(db, 'c')])
  for (const spans of [a, b]) {
    const appends = spans.filter(({ name }) => name === 'journal.append')
    expect(appends).toHaveLength(1)
    expect(spans.filter(({ name }) => name === 'tablet.write')).toHaveLength(1)
  }
})

test('a trace follows a write and a scan through their retries', async () => {
  const { db, traced } = shared
  const { bus } = db[CONNECTION].ports
  const { request } = bus
  const failThrice = () => {
    let left = 3
    vi.spyOn(bus, 'request').mockImplementation((subject, ...rest) =>
      subject !== TRACER_SUBJECT && left-- > 0
        ? Promise.reject(new MoraineError('NO_RESPONDER', 'Away'))
        : request(subject, ...rest),
    )
  }
  onTestFinished(() => void vi.restoreAllMocks())
  for (const [work, last] of [
    [() => put(db, 'r'), 'journal.append'],
    [() => db.scan('t').toArray(), 'startScan'],
  ] as const) {
    failThrice()
    const spans = await traced(work)
    expect(spans.filter(({ error }) => error === 'NO_RESPONDER')).toHaveLength(3)
    expect(spans).toContainEqual(expect.objectContaining({ name: last, service: 'tserver' }))
  }
})

test('promises are tracked only while a trace runs', async () => {
  const { db } = shared
  const hasStore = async () => {
    await null
    const resource = executionAsyncResource()
    return Object.getOwnPropertySymbols(resource).some((key) => Reflect.get(resource, key)?.traceparent)
  }
  const { ambientSpan } = db[CONNECTION]
  let later: Promise<unknown> | undefined
  await db.tracing.trace('root', async (span) => {
    expect(ambientSpan.current).toBe(span)
    later = new Promise((resolve) => setImmediate(resolve)).then(() => Promise.all([ambientSpan.current, hasStore()]))
  })
  expect(await later).toEqual([undefined, false])
})

test('samplers and a W3C parent decide, and spans in an unsampled trace are not recorded', async () => {
  const { db } = shared
  const isSampled = (options: object) =>
    db.tracing.trace('root', () => db.tracing.span('inner', (span) => span.traceId !== undefined), options)
  const sampler = samplers.count(3)
  const seen = []
  for (let run = 0; run < 5; run++) seen.push(await isSampled({ sampler }))
  expect(seen).toEqual([true, false, false, true, false])
  const [traceId, parentId] = ['4bf92f3577b34da6a3ce929d0e0e4736', '00f067aa0ba902b7']
  expect(await isSampled({ parent: `00-${traceId}-${parentId}-00` })).toBe(false)
  expect(await isSampled({ parent: 'nonsense' })).toBe(true)
  await db.tracing.trace('inside', () => 1, { parent: `00-${traceId}-${parentId}-01`, sampler: () => false })
  await db.tracing.flush()
  expect(await db.tracing.list({ limit: 5 })).toContainEqual(expect.objectContaining({ traceId, parentId }))
  expect(() => samplers.count(0)).toThrow('above zero')
  await expect(db.tracing.read('start:')).rejects.toThrow('32 hexadecimal digits')
})

test("a user reads only their own spans, cannot forge another's, and is held to a rate", async () => {
  const { db, role, traced } = await ownStore({ 'trace.rate.max': '100' })
  await db.users.create('ann', 'password')
  const ann = await db.login('ann', 'password')
  const [roots] = await traced(() => undefined)
  expect(await ann.tracing.read(roots!.traceId)).toEqual([])
  await expect(ann.tracing.list()).rejects.toMatchObject({ code: 'PERMISSION_DENIED' })
  await expect(ann.scan('trace').toArray()).rejects.toMatchObject({ code: 'PERMISSION_DENIED' })
  await ann[CONNECTION].router.rpc.call(TRACER_SUBJECT, reportSpans, [{ ...roots!, kind: 'server' }])
  expect(await db.tracing.read(roots!.traceId)).toEqual([
    { ...roots, user: 'ann', userId: expect.toSatisfy((id) => id > roots!.userId!) },
    roots,
  ])

  const kept = await traced(async () => {
    for (let at = 0; at < 100; at++) await ann.tracing.span('many', () => undefined)
  }, ann)
  expect(kept.length).toBeGreaterThan(10)
  expect(kept.length).toBeLessThan(100)
  expect(role('tracer')!.telemetry.warnings.list()).toMatchObject([{ fields: { user: 'ann' } }])
  expect(await traced(() => undefined)).toHaveLength(1)
})

test('a user who is created again can neither read nor replace the spans of the one before', async () => {
  const { db, traced } = await ownStore()
  const newAnn = async () => {
    await db.users.create('ann', 'password')
    return db.login('ann', 'password')
  }
  const first = await newAnn()
  const spans = await traced(() => first.tables.list(), first)
  expect(spans.map(({ kind }) => kind)).toEqual(expect.arrayContaining(['client', 'server']))
  await db.users.drop('ann')

  const second = await newAnn()
  const { traceId } = spans[0]!
  expect(await second.tracing.read(traceId)).toEqual([])
  await second[CONNECTION].router.rpc.call(TRACER_SUBJECT, reportSpans, [{ ...spans[0]!, name: 'forged' }])
  expect(await second.tracing.read(traceId)).toMatchObject([{ name: 'forged' }])
  expect(await db.tracing.read(traceId)).toEqual(expect.arrayContaining(spans))
})

test("a user's table named trace is left alone", async () => {
  const { db, traced } = await ownStore()
  await db.tables.create('trace')
  await expect(traced(() => undefined)).rejects.toThrow('set trace.table to another name')
  expect(await db.scan('trace').toArray()).toEqual([])
  await db.settings.set({ 'trace.table': 'spans' })
  expect(await traced(() => undefined)).toHaveLength(1)
})

test('closing a folder stores the spans that wait', async () => {
  const dir = await temporaryFolder()
  const first = await open({ dir })
  const id = await first.tracing.trace('root', (span) => first.tables.list().then(() => span.traceId!))
  await first.close()
  const second = await open({ dir })
  const spans = await second.tracing.read(id).finally(() => second.close())
  expect(spans.map(({ kind }) => kind).sort()).toEqual(['client', 'internal', 'server'])
})

test('spans go to an OTLP endpoint, and its failure costs the table nothing and logs no key', async () => {
  const requests: object[] = []
  let status = 200
  const mock = createServer(async (request, response) => {
    requests.push({ url: request.url, key: request.headers['x-key'], body: await json(request) })
    response.writeHead(status, { location: '/elsewhere' }).end('{}')
  })
  await new Promise<void>((resolve) => mock.listen(0, '127.0.0.1', resolve))
  onTestFinished(() => void mock.close())
  const endpoint = `http://127.0.0.1:${(mock.address() as { port: number }).port}?key=hush`
  const { db, role, traced } = await ownStore({
    'trace.otlp.endpoint': endpoint,
    'trace.otlp.headers': 'X-Key=hush=%2C%20%0A',
  })
  const [root] = await traced((span) => span.set('count', 3))
  const span = {
    traceId: root!.traceId,
    spanId: root!.spanId,
    name: 'root',
    kind: 1,
    startTimeUnixNano: `${root!.startMs}000000`,
    attributes: [
      { key: 'count', value: { intValue: '3' } },
      { key: 'enduser.id', value: { stringValue: 'root' } },
    ],
  }
  const body = { resourceSpans: [{ scopeSpans: [{ spans: [span] }] }] }
  await expect.poll(() => requests, PATIENCE).toMatchObject([{ url: '/v1/traces?key=hush', key: 'hush=, %0A', body }])
  status = 307
  expect(await traced(() => undefined)).toHaveLength(1)
  const warnings = () => role('tracer')!.telemetry.warnings.list()
  await expect.poll(warnings, PATIENCE).toMatchObject([{ fields: { error: 'The OTLP endpoint answered 307' } }])
  expect(requests).toHaveLength(2)
  expect(JSON.stringify(await db.settings.get())).not.toContain('hush')
  await expect(open({ memory: true, settings: { 'trace.otlp.endpoint': 'file:///x' } })).rejects.toThrow(
    'http or https',
  )
})

test('the shell traces commands, and prints the tree', async () => {
  const commands = [
    'trace off',
    'trace on',
    'trace',
    'table t',
    'insert hush f q v',
    'scan -r hush',
    'trace off',
    'trace',
  ]
  const text = await playScenario(shared.db, commands.map((command) => `root@moraine> ${command}`).join('\n'))
  expect(text).toMatch(/off\nNot tracing\n.*\n.*trace\non\n/)
  expect(text).toMatch(
    /^Trace started at \d{4}\/\d\d\/\d\d [\d:]{8}\.\d{3}\nTime .*\n *\d+\+0 +shell@\S+ shell:root\n/m,
  )
  expect(text).toMatch(/ shell@\S+ scan\n(.*\n)*.* {7}tserver@tserver startScan table=\w+ cells=1\n/)
  expect(text.slice(text.indexOf('Trace started'))).not.toContain('hush')
  expect(text).toMatch(/trace\noff\n$/)
})
