import type * as Effect from 'effect/Effect'
import type * as Layer from 'effect/Layer'
import * as ManagedRuntime from 'effect/ManagedRuntime'
import type { MoraineError } from '../base/errors.js'

export interface OpenWorld<Ports> {
  readonly ports: Ports
  /** Releases the layer's connections, handles and locks. */
  close(): Promise<void>
}

/** Builds a layer, and takes its ports out for code that works with promises. */
export async function openWorld<Services, Ports>(
  layer: Layer.Layer<Services, MoraineError>,
  ports: Effect.Effect<Ports, never, Services>,
): Promise<OpenWorld<Ports>> {
  const runtime = ManagedRuntime.make(layer)
  try {
    return { ports: await runtime.runPromise(ports), close: () => runtime.dispose() }
  } catch (error) {
    await runtime.dispose()
    throw error
  }
}
