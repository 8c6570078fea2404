import { expect, test } from 'vitest'
import { deferred } from '../../../src/base/async.js'
import { describeExtent } from '../../../src/metadata/extent.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { processTelemetry } from '../../../src/platform/process-telemetry.js'
import { parseTraceparent, Span, type SpanRecord } from '../../../src/platform/span.js'
import { SpanQueue } from '../../../src/platform/span-queue.js'
import { systemRandom } from '../../../src/platform/system.js'
import { stderrTelemetry } from '../../../src/platform/telemetry.js'
import { reportSpans } from '../../../src/protocol/trace-calls.js'

test('a queue whose taker hangs drops what has no room, but keeps a root', async () => {
  const stuck = deferred()
  const sent: SpanRecord[] = []
  let dropped = 0
  const send = (spans: readonly SpanRecord[]) => stuck.promise.then(() => sent.push(...spans))
  const queue = new SpanQueue(new VirtualClock(), send, (count) => (dropped += count))
  for (let at = 0; at < 10_000; at++) queue.add({ isRoot: at === 9999 } as SpanRecord)
  const flushed = [queue.flush(), queue.flush()]
  stuck.resolve()
  await Promise.race(flushed)
  expect([sent.length, dropped, sent.at(-1)!.isRoot]).toEqual([4097, 5903, true])
})

test('a span clips whatever it is given to what the tracer accepts', () => {
  const spans: SpanRecord[] = []
  const long = 'x'.repeat(1000)
  const origin = { clock: new VirtualClock(), random: systemRandom, service: long, location: long, user: long }
  const span = new Span({ ...origin, record: (each) => spans.push(each) }, { name: long })
  span.set('nan', Number.NaN)
  for (let at = 0; at < 600; at++) {
    span.set(at + long, long)
    span.annotate(long)
    span.child('child')
  }
  span.end(new Error('hush'))
  span.end()
  expect(reportSpans.request.encode(spans)).toMatchObject([
    { error: 'ERROR', attributes: { nan: 'NaN', childrenDropped: 100 } },
  ])
})

test("traceparent follows W3C's rules", () => {
  const ids = `${'a'.repeat(32)}-${'b'.repeat(16)}`
  for (const header of [`00-${ids}-03`, `01-${ids}-01-more`]) expect(parseTraceparent(header)?.sampled).toBe(true)
  const invalid = [
    `ff-${ids}-01`,
    `00-${ids}-01-more`,
    `00-${ids.toUpperCase()}-01`,
    `00-${ids.replaceAll('a', '0')}-01`,
    `00-${ids.replaceAll('b', '0')}-01`,
    '',
  ]
  expect(invalid.filter(parseTraceparent)).toEqual([])
})

function logging() {
  const lines: Array<{ message: string; fields: object }> = []
  const timers: Array<() => void> = []
  const clock = { now: () => 1, after: (_: number, callback: () => void) => timers.push(callback) } as never
  const output = stderrTelemetry('info', { write: (line) => lines.push(JSON.parse(line)) }, clock)
  return { lines, timers, telemetry: processTelemetry('one', clock, output) }
}

test('a retry loop gets a few lines and a count, and the recent warnings stay bounded', () => {
  const { lines, timers, telemetry } = logging()
  for (let attempt = 1; attempt <= 1000; attempt++) telemetry.log('warn', 'Again', { attempt })
  telemetry.log('warn', 'Other')
  telemetry.log('warn', 'Other')
  for (const timer of timers.splice(0)) timer()
  telemetry.log('info', 'Again')
  expect(lines.map(({ message }) => message).join(' ')).toBe('Again Again Again Again Again Other Other Again Again')
  expect(lines.at(-2)!.fields).toEqual({ process: 'one', attempt: 1000, repeats: 995 })
  expect(telemetry.warnings.list()).toHaveLength(100)
  expect(telemetry.warnings.list()[0]).toMatchObject({ message: 'Other', count: 2 })
})

test("neither the log nor the recent warnings hold a tablet's bounds", () => {
  const { lines, telemetry } = logging()
  const rows = ['hush', 'a] hush', 'a, +inf) hush', 'a" hush'].map((row) => Buffer.from(row))
  for (const row of rows) {
    for (const bounds of [{ after: row }, { through: row }, { after: row, through: row }]) {
      const tablet = describeExtent({ tableId: '!0', ...bounds })
      lines.length = 0
      const fields = { tablet, user: `${rows.indexOf(row)}`, error: `The metadata row "2;${row}" is damaged` }
      telemetry.log('warn', `The tablet ${tablet} failed`, fields)
      const expected = {
        message: 'The tablet !0 (...) failed',
        fields: { tablet: '!0 (...)', error: 'The metadata row "2;..." is damaged' },
      }
      expect([lines[0], telemetry.warnings.list()[0]]).toMatchObject([expected, expected])
    }
  }
})
