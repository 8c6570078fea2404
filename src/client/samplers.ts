import { checked, immediate } from '../base/call-checks.js'
import * as is from '../base/value-checks.js'

/** Decides whether a trace is recorded. `draw` is uniform in [0, 1). */
export type Sampler = (draw: number) => boolean

/** The first trace, and then every `every`th. It counts, so make it once and keep it. */
export const count: (every: number) => Sampler = checked(
  'samplers.count',
  immediate({
    every: is.numberSuch('a whole number above zero', (every) => Number.isSafeInteger(every) && every >= 1),
  }),
  (every: number): Sampler => {
    let seen = 0
    return () => seen++ % every === 0
  },
)

export const probability: (share: number) => Sampler = checked(
  'samplers.probability',
  immediate({ share: is.numberSuch('a number from 0 to 1', (share) => share >= 0 && share <= 1) }),
  (share: number): Sampler =>
    (draw) =>
      draw < share,
)
