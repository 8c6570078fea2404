import fc from 'fast-check'
import { Violation } from '../world/world.js'
import { attempt, operation } from './operation.js'

/** Starts the tracer if need be. A span may be lost among faults, but is never stored under another trace. */
export const trace = operation({
  name: 'trace',
  weight: 1,
  arguments: fc.constant({}),
  async run({ db, cluster, sleep }) {
    if (!cluster.servers.has('tracer1')) cluster.start('tracer1')
    await sleep(300)
    // A span that is begun by hand needs no ambient context, which would slow every promise of the later seeds.
    const span = db.tracing.start('a step')
    span.end()
    const readBack = async (): Promise<void> => {
      await db.tracing.flush()
      const [spans] = await Promise.all([db.tracing.read(span.traceId!), db.tracing.list()])
      if (spans.length > 1 || spans.some(({ name, traceId }) => name !== 'a step' || traceId !== span.traceId))
        throw new Violation('wrong answer', `a trace of one span is stored as ${JSON.stringify(spans)}`)
    }
    await attempt(readBack(), ['NOT_FOUND'])
  },
})
