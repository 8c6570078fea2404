import { ignore } from '../base/async.js'
import { MoraineError } from '../base/errors.js'
import type { OtlpSettings } from '../platform/otlp.js'
import { retry } from '../platform/retry.js'
import { TRACER_SUBJECT } from '../protocol/trace-calls.js'
import type { ProcessOptions, RunningProcess } from './process.js'

const TIMEOUT_MS = 5000

export interface TracerOnDemand {
  readonly running: RunningProcess | undefined
  stop(): Promise<void>
}

/** An embedded store loads and starts its tracer only when the first request for one comes. */
export async function tracerOnDemand(options: ProcessOptions, otlp: OtlpSettings | undefined): Promise<TracerOnDemand> {
  const { bus, clock } = options.ports
  let running: RunningProcess | undefined
  let started: Promise<void> | undefined
  const start = async (): Promise<void> => {
    const tracer = (await import('./tracer.js')).startTracer(options, otlp)
    running = tracer
    await retry(clock, { timeoutMs: TIMEOUT_MS }, async () => {
      if (!tracer.isReady()) throw new MoraineError('NOT_SERVING', 'The tracer has not started')
    })
  }
  const standIn = await bus.serve(TRACER_SUBJECT, async (payload) => {
    started ??= start().finally(() => standIn.close())
    await started
    return bus.request(TRACER_SUBJECT, payload, { timeoutMs: TIMEOUT_MS })
  })
  return {
    get running() {
      return running
    },
    async stop() {
      standIn.close()
      await started?.catch(ignore)
      await running?.stop()
    },
  }
}
