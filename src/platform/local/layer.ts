import type { Layer } from 'effect/Layer'
import type { MoraineError } from '../../base/errors.js'
import { embeddedLayer } from '../embedded-layer.js'
import type { Telemetry } from '../ports.js'
import type { ServerServices } from '../services.js'
import type { Admit } from './lock.js'
import { openReservingFolder } from './reserving-folder.js'

/** A durable store in a folder, which this process owns until the layer's scope closes. */
export function folderLayer(options: {
  readonly directory: string
  readonly telemetry: Telemetry
  readonly admit?: Admit | undefined
}): Layer<ServerServices, MoraineError> {
  return embeddedLayer(options.telemetry, () => openReservingFolder(options.directory, options.admit))
}
