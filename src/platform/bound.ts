import type { Telemetry } from './ports.js'

export type Bound = (ports: { readonly telemetry: Telemetry }) => number

/**
 * A fixed limit on a queue, a cache or a batch. It is `usual` everywhere but in the simulation, whose seeds are far too
 * small to reach that. There, some seeds get `tiny`, so that the code at the limit runs too.
 */
export function bound(name: string, usual: number, tiny: number): Bound {
  return ({ telemetry }) => (telemetry.shrinks?.(name) ? tiny : usual)
}
