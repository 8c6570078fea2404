import * as Context from 'effect/Context'
import * as Effect from 'effect/Effect'
import * as Layer from 'effect/Layer'
import { type MoraineError, toMoraineError } from '../base/errors.js'
import { threadPoolCompressor } from './local/compressor.js'
import { MemoryBus } from './memory/bus.js'
import type { ServerPorts, Telemetry } from './ports.js'
import * as Services from './services.js'
import { backgroundClock, systemRandom } from './system.js'
import { pacer } from './time.js'

/** The ports that hold an embedded store's data. */
export interface Stores extends Pick<ServerPorts, 'coordinator' | 'journal' | 'volume'> {
  close?(): Promise<void>
}

/** The world of a store that lives in one process. Closing its scope closes the bus, then the stores. */
export function embeddedLayer(
  telemetry: Telemetry,
  openStores: () => Promise<Stores>,
): Layer.Layer<Services.ServerServices, MoraineError> {
  return Layer.effectContext(
    Effect.gen(function* () {
      const stores = yield* Effect.acquireRelease(
        Effect.tryPromise({ try: openStores, catch: toMoraineError }),
        (opened) => Effect.promise(async () => opened.close?.()),
      )
      // A loop of calls that need no disk would otherwise never let a timer run: not a flush, and not the program's own.
      const bus = new MemoryBus(backgroundClock, pacer(backgroundClock, undefined))
      yield* Effect.addFinalizer(() => Effect.sync(() => bus.close()))
      return Context.make(Services.Clock, backgroundClock).pipe(
        Context.add(Services.Random, systemRandom),
        Context.add(Services.Bus, bus),
        Context.add(Services.Telemetry, telemetry),
        Context.add(Services.Coordinator, stores.coordinator),
        Context.add(Services.Journal, stores.journal),
        Context.add(Services.Volume, stores.volume),
        Context.add(Services.Compressor, threadPoolCompressor),
      )
    }),
  )
}
