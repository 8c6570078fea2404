import { invalidArgument } from '../base/errors.js'

/** Decides whether a trace is recorded. `draw` is uniform in [0, 1). */
export type Sampler = (draw: number) => boolean

/** The first trace, and then every `every`th. It counts, so make it once and keep it. */
export function count(every: number): Sampler {
  if (!Number.isSafeInteger(every) || every < 1)
    throw invalidArgument(`A count sampler needs a whole number above zero, not ${String(every)}`)
  let seen = 0
  return () => seen++ % every === 0
}

export function probability(share: number): Sampler {
  if (typeof share !== 'number' || !(share >= 0 && share <= 1))
    throw invalidArgument(`A probability sampler needs a number from 0 to 1, not ${String(share)}`)
  return (draw) => draw < share
}
