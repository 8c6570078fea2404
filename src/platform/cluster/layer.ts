import * as Context from 'effect/Context'
import * as Effect from 'effect/Effect'
import * as Layer from 'effect/Layer'
import type { MoraineError } from '../../base/errors.js'
import { EtcdCoordinator } from '../etcd/coordinator.js'
import { threadPoolCompressor } from '../local/compressor.js'
import { NatsJournal } from '../nats/journal.js'
import type { Telemetry } from '../ports.js'
import * as Services from '../services.js'
import { clientLayer, scopedAdapter } from './client-layer.js'
import type { ClusterSettings } from './settings.js'
import { systemPorts } from './system-ports.js'
import { VolumeSet } from './volume-set.js'

/**
 * The world of a cluster's server. Building it fails if NATS cannot be reached or is unsafe; etcd and S3 are reached on
 * first use. The journal has a connection of its own, so that appends never queue behind scans.
 */
export function clusterLayer(
  settings: ClusterSettings & { readonly telemetry: Telemetry },
): Layer.Layer<Services.ServerServices, MoraineError> {
  const { instance, nats, etcd, journalReplicas: replicas, telemetry } = settings
  const ports = systemPorts(telemetry)
  const stores = Layer.effectContext(
    Effect.gen(function* () {
      const volume = yield* scopedAdapter(() => new VolumeSet({ ...settings, metrics: telemetry.metrics }, ports.clock))
      const coordinator = yield* scopedAdapter(() => new EtcdCoordinator({ ...etcd, instance }, ports.clock))
      const journal = yield* scopedAdapter(() => NatsJournal.open({ ...nats, instance, replicas }, ports))
      return Context.make(Services.Volume, volume).pipe(
        Context.add(Services.Coordinator, coordinator),
        Context.add(Services.Journal, journal),
        Context.add(Services.Compressor, threadPoolCompressor),
      )
    }),
  )
  return Layer.provideMerge(clientLayer({ ...nats, instance, telemetry }), stores)
}
