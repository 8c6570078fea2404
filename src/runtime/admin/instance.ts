// The tools in this folder work on the stores themselves and call no server, so they work when no tablet can load.
import type { Properties } from '../../base/codec.js'
import { MoraineError } from '../../base/errors.js'
import type { Site } from '../../config/site.js'
import { SYSTEM_KEY } from '../../metadata/catalog-store.js'
import { listLeaseHolders, ROLES } from '../../metadata/members.js'
import { clusterLayer } from '../../platform/cluster/layer.js'
import { embeddedLayer } from '../../platform/embedded-layer.js'
import { openExistingFolder } from '../../platform/local/folder.js'
import { openFolderToRestore } from '../../platform/local/folder-restore.js'
import type { Coordinator, ServerPorts } from '../../platform/ports.js'
import { serverPorts } from '../../platform/services.js'
import { silentTelemetry } from '../../platform/telemetry.js'
import { openWorld } from '../world.js'

export type Place = { readonly directory: string } | { readonly site: Site }

export interface Instance {
  readonly ports: ServerPorts
  readonly site: Properties
}

/** A folder is owned meanwhile. With `restoring` its coordinator starts out empty, and is kept only once it is whole. */
export async function onInstance<T>(
  place: Place,
  use: (instance: Instance) => Promise<T>,
  restoring = false,
): Promise<T> {
  const layer =
    'site' in place
      ? clusterLayer({ ...place.site.services, telemetry: silentTelemetry })
      : embeddedLayer(silentTelemetry, () =>
          restoring ? openFolderToRestore(place.directory, SYSTEM_KEY) : openExistingFolder(place.directory),
        )
  const { ports, close } = await openWorld(layer, serverPorts)
  try {
    return await use({ ports, site: 'site' in place ? place.site.properties : {} })
  } finally {
    await close()
  }
}

export async function runningProcesses(coordinator: Coordinator): Promise<string[]> {
  return (await Promise.all(ROLES.map((role) => listLeaseHolders(coordinator, role)))).flat().map(({ id }) => id)
}

export async function requireStopped(coordinator: Coordinator): Promise<void> {
  const running = await runningProcesses(coordinator)
  if (running.length > 0)
    throw new MoraineError('LOCKED', `Stop every process of the instance first. Still running: ${running.join(', ')}`)
}
