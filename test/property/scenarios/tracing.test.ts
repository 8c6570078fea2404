import { expect, test } from 'vitest'
import type { SpanRecord } from '../../../src/index.js'
import { sleep } from '../../../src/platform/time.js'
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
    await sleep(world.clock, 5000)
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
