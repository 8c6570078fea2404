// What a seed stands for. Shrinking moves each choice toward its first value, so the tamest comes first.
import fc from 'fast-check'
import { CLIENT_OPERATIONS, FAULTS } from './operations/index.js'
import { createTable } from './operations/tables.js'
import type { Weather } from './weather.js'

/** After `restMs`, the client starts the operation. It does not wait for earlier ones. */
export type Step = readonly [restMs: number, client: string, operation: string, args: unknown]

export interface Plan {
  /** Decides latencies, ids and the faults that strike by chance. */
  readonly seed: number
  readonly tabletServers: number
  readonly masters: number
  readonly timeoutMs: number
  readonly drift: number
  readonly tickMs: number
  readonly recordBytesMax: number
  /** The chance that each fixed bound is tiny. */
  readonly shrunk: number
  readonly site: Readonly<Record<string, string>>
  readonly weather: Weather
  /** The arguments with which the first table is made, before any fault. */
  readonly firstTable: unknown
  readonly steps: readonly Step[]
}

const oneOf = fc.constantFrom

const anySite = fc.record({
  'instance.lease': oneOf('1s', '1s', '1s', '2s'),
  'instance.retry.window': oneOf('10m', '10m', '8s'),
  // With the short one, clients renew their tokens all the time, but a request that comes late is refused for its token.
  'instance.security.token.lifetime': oneOf('15m', '2s'),
  'master.tablet.scan.interval': oneOf('3s'),
  'gc.cycle.start': oneOf('300ms'),
  'gc.cycle.delay': oneOf('2s', '700ms'),
  'tserver.compaction.major.delay': oneOf('1s', '250ms'),
  'tserver.memory.maps.max': oneOf('1M', '1M', '4K'),
  'tserver.memory.tablet.max': oneOf('1M', '8K', '2K'),
  'tserver.walog.max.size': oneOf('1M', '6K'),
  'tserver.cache.data.size': oneOf('1M', '1M', '0'),
  'tserver.session.idle.max': oneOf('3s', '200ms'),
  'tserver.session.max': oneOf('100', '100', '3'),
  'tserver.tablet.load.concurrent.max': oneOf('200', '1'),
  'tserver.stop.timeout': oneOf('5s'),
  'table.compaction.minor.idle': oneOf('5m', '5m', '500ms'),
  'table.compaction.major.ratio': oneOf('3', '1'),
  'table.delete.retention': oneOf('1d', '1d', '1d', '0'),
  'table.file.max': oneOf('15', '2'),
  'table.split.threshold': oneOf('1G', '1G', '700'),
  'table.file.compress.type': oneOf('none'),
  'table.file.compress.blocksize': oneOf('100K', '4K', '100'),
  'table.file.compress.blocksize.index': oneOf('128K', '100'),
  'table.changes.retention': oneOf('0', '9d'),
  'table.scan.max.memory': oneOf('512K', '100'),
})

const anyWeather = fc.record({
  loss: oneOf(0, 0, 0.002, 0.01),
  failure: oneOf(0, 0, 0.005, 0.04),
  slowness: oneOf(0, 0.02, 0.15),
  lateness: oneOf(0, 0, 0.003, 0.02),
  repeats: oneOf(0, 0.01, 0.1),
  crashes: oneOf(0, 0, 0.0003, 0.001),
  hintLoss: oneOf(0, 0.2, 0.9),
})

const anyStep: fc.Arbitrary<Step> = fc.oneof(
  ...[...CLIENT_OPERATIONS, ...FAULTS].map(({ name, weight, arguments: args }) => ({
    weight,
    arbitrary: fc.tuple(oneOf(0, 1, 3, 10, 30, 150), oneOf('client1', 'client2'), fc.constant(name), args),
  })),
)

const FAIR: Weather = { loss: 0, failure: 0, slowness: 0, lateness: 0, repeats: 0, crashes: 0, hintLoss: 0 }
const EXCUSING: ReadonlySet<string> = new Set(FAULTS.map(({ name }) => name).filter((name) => name !== 'stepClock'))

/** Nearly every plan has a fault that excuses a time-out. This leaves only wrong clocks, which excuse nothing. */
function withoutExcuses(plan: Plan): Plan {
  return { ...plan, weather: FAIR, timeoutMs: 20_000, steps: plan.steps.filter(([, , name]) => !EXCUSING.has(name)) }
}

const anyRoughPlan: fc.Arbitrary<Plan> = fc.record({
  steps: fc.array(fc.noShrink(anyStep), { maxLength: 34, size: 'max' }),
  weather: anyWeather,
  site: anySite,
  tabletServers: oneOf(1, 2, 2, 3),
  masters: oneOf(1, 2),
  timeoutMs: oneOf(20_000, 20_000, 1000),
  drift: oneOf(0, 0.02),
  tickMs: oneOf(80, 80, 80, 30, 30, 0),
  recordBytesMax: oneOf(1_000_000, 1_000_000, 300),
  shrunk: oneOf(0, 0.15, 0.5),
  firstTable: fc.noShrink(createTable.arguments.map((args) => ({ ...(args as object), table: 't' }))),
  seed: fc.noShrink(fc.nat()),
})

export const anyPlan: fc.Arbitrary<Plan> = fc
  .tuple(anyRoughPlan, fc.noShrink(oneOf(false, false, false, false, true)))
  .map(([plan, isCalm]) => (isCalm ? withoutExcuses(plan) : plan))

/** With these, fast-check draws the one plan of a seed. */
export function parametersOf(seed: number): { seed: number; numRuns: number; unbiased: boolean } {
  return { seed, numRuns: 1, unbiased: true }
}

export function planOf(seed: number): Plan {
  return fc.sample(anyPlan, parametersOf(seed))[0]!
}
