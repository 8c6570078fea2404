import { expect, onTestFinished, test } from 'vitest'
import { metricsAddressOf } from '../../../src/cli/telemetry-flags.js'
import { openStore } from '../../../src/client/open.js'
import { Mutation } from '../../../src/index.js'
import { Metrics } from '../../../src/platform/metrics.js'
import { serveMetrics } from '../../../src/platform/metrics-server.js'

test('each role counts its own work on user tables', async () => {
  const { db, host } = await openStore({ memory: true })
  onTestFinished(() => db.close())
  await db.tables.create('t')
  const writer = db.writer('t')
  for (const row of 'abc') await writer.add(new Mutation(row).put('f', 'q', 'value'))
  await writer.close()
  await db.tables.flush('t')
  await db.scan('t').toArray()
  await db.get('t', 'a')
  await db.tables.compact('t')
  const [server, master] = host!.processes().map(({ telemetry }) => telemetry.metrics.snapshot())
  expect(server!.counters).toMatchObject({
    cellsWritten: 3,
    bytesWritten: 24,
    scans: 2,
    cellsScanned: 4,
    flushes: 1,
    compactions: 1,
  })
  // The caches serve the metadata too, so their counts are not exact.
  expect(Math.min(server!.counters.dataCacheHits!, server!.counters.dataCacheMisses!)).toBeGreaterThan(0)
  expect(server!.gauges).toMatchObject({ tablets: 3, scanSessions: 0, compactionsRunning: 0 })
  expect(server!.histograms.scan!.counts.reduce((a, b) => a + b)).toBe(2)
  expect(master!.counters).toEqual({})
})

test('counters outlast the incarnation that kept them, and gauges do not', () => {
  const metrics = new Metrics()
  const first = new AbortController()
  const read = () => ({ counters: { logBytes: 5 }, gauges: { tablets: 2 } })
  metrics.watch(read, first.signal)
  first.abort()
  expect(metrics.snapshot()).toEqual({ counters: { logBytes: 5 }, gauges: {}, histograms: {} })
  metrics.watch(read, new AbortController().signal)
  expect(metrics.snapshot()).toMatchObject({ counters: { logBytes: 10 }, gauges: { tablets: 2 } })
})

test('the endpoint serves Prometheus text and the probes, and names a port that is taken', async () => {
  const metrics = new Metrics()
  metrics.add('cellsWritten', 7)
  for (const ms of [1, 2, 1e6]) metrics.observe('write', ms)
  let ready = false
  const observed = { snapshots: () => new Map([['one', metrics.snapshot()]]), isReady: () => ready }
  const { url, close } = await serveMetrics(metricsAddressOf()!, observed)
  onTestFinished(close)
  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:/)
  expect((await (await fetch(`${url}/metrics`)).text()).split('\n')).toEqual(
    expect.arrayContaining([
      '# TYPE moraine_cells_written_total counter',
      'moraine_cells_written_total{process="one"} 7',
      'moraine_write_seconds_bucket{process="one",le="0.001"} 1',
      'moraine_write_seconds_bucket{process="one",le="300"} 2',
      'moraine_write_seconds_bucket{process="one",le="+Inf"} 3',
      'moraine_write_seconds_sum{process="one"} 1000.003',
      'moraine_write_seconds_count{process="one"} 3',
    ]),
  )
  const statuses = () =>
    Promise.all(['healthz', 'readyz', 'other'].map(async (path) => (await fetch(`${url}/${path}`)).status))
  expect(await statuses()).toEqual([200, 503, 404])
  ready = true
  expect(await statuses()).toEqual([200, 200, 404])
  await expect(serveMetrics(metricsAddressOf(new URL(url).port)!, observed)).rejects.toThrow(
    /Cannot serve metrics.*EADDRINUSE/,
  )
  expect(metricsAddressOf('[::1]:80')).toEqual({ host: '::1', port: 80 })
  expect(() => metricsAddressOf('65536')).toThrow('--metrics must be')
})
