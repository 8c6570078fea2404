// Clients reach NATS only, so nothing here may import the etcd or S3 adapters.
import * as Context from 'effect/Context'
import * as Effect from 'effect/Effect'
import * as Layer from 'effect/Layer'
import type { Scope } from 'effect/Scope'
import { type MoraineError, toMoraineError } from '../../base/errors.js'
import { NatsBus } from '../nats/bus.js'
import type { Telemetry } from '../ports.js'
import * as Services from '../services.js'
import type { NatsSettings } from './settings.js'
import { systemPorts } from './system-ports.js'

/** The world of a cluster's client. Building it fails if NATS cannot be reached; closing its scope disconnects. */
export function clientLayer(
  settings: NatsSettings & { readonly instance: string; readonly telemetry: Telemetry },
): Layer.Layer<Services.ClientServices, MoraineError> {
  const ports = systemPorts(settings.telemetry)
  return Layer.effectContext(
    Effect.map(
      scopedAdapter(() => NatsBus.open(settings, ports)),
      (bus) =>
        Context.make(Services.Bus, bus).pipe(
          Context.add(Services.Clock, ports.clock),
          Context.add(Services.Random, ports.random),
          Context.add(Services.Telemetry, ports.telemetry),
        ),
    ),
  )
}

export function scopedAdapter<Adapter extends { close(): unknown }>(
  open: () => Adapter | Promise<Adapter>,
): Effect.Effect<Adapter, MoraineError, Scope> {
  return Effect.acquireRelease(Effect.tryPromise({ try: async () => open(), catch: toMoraineError }), (adapter) =>
    Effect.promise(async () => adapter.close()),
  )
}
