import { expect, test } from 'vitest'
import type { SpanRecord } from '../../../src/index.js'
import { holdBack } from '../world/script.js'
import { scenario } from './stage.js'

async function traceAndLoseTheTracer() {
  let spans: readonly SpanRecord[] = []
  await scenario(async (stage) => {
    const { cluster, db, world } = stage
    cluster.downtimeMs = () => undefined
    cluster.start('tracer1')
    await stage.createTable()
    const tracedWrite = () => db.tracing.trace('root', (span) => stage.add(1).then(() => span.traceId!))
    const id = await tracedWrite()
    await world.sleep(5000)
    spans = await db.tracing.read(id)
    stage.crash('tracer1')
    await tracedWrite()
    await db.tracing.flush()
    expect(await stage.read()).toEqual(['r=2'])
  })
  return spans
}

test('a seed gives the same spans every time, and a traced write needs no tracer', async () => {
  const spans = await traceAndLoseTheTracer()
  expect(spans.filter(({ name }) => name === 'journal.append')).toHaveLength(1)
  expect(await traceAndLoseTheTracer()).toEqual(spans)
})

test('a trace table that the tracer sees, and a server does not, holds no spans', () =>
  scenario(async ({ cluster, db, world }) => {
    cluster.start('tracer1')
    await world.sleep(300)
    const span = db.tracing.start('a step')
    span.end()
    await db.tracing.flush()
    await world.sleep(3000)
    expect(await db.tracing.read(span.traceId!)).toHaveLength(1)
    // A new tracer has to look for the table's tablet.
    cluster.process('tracer1').crash()
    await world.sleep(3000)
    const scan = holdBack(world, { from: 'tracer1', name: 'startScan' })
    const reading = db.tracing.read(span.traceId!)
    await scan.sprung
    await db.tables.delete('trace')
    await scan.release()
    expect(await reading).toEqual([])
  }))
