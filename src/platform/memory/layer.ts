import type { Layer } from 'effect/Layer'
import type { MoraineError } from '../../base/errors.js'
import { embeddedLayer } from '../embedded-layer.js'
import type { Telemetry } from '../ports.js'
import type { ServerServices } from '../services.js'
import { backgroundClock } from '../system.js'
import { MemoryCoordinator } from './coordinator.js'
import { MemoryJournal } from './journal.js'
import { MemoryVolume } from './volume.js'

/** A store that lasts as long as the layer's scope. */
export function memoryLayer(options: { readonly telemetry: Telemetry }): Layer<ServerServices, MoraineError> {
  return embeddedLayer(options.telemetry, async () => ({
    coordinator: new MemoryCoordinator(backgroundClock, { leasesExpire: false }),
    journal: new MemoryJournal(),
    volume: new MemoryVolume(),
  }))
}
