// What an operator asks about a cluster's volumes. It runs beside the servers, with their settings.

import { setMaxListeners } from 'node:events'
import { groupBy, sumOf } from '../base/collections.js'
import type { Site } from '../config/site.js'
import { CatalogStore } from '../metadata/catalog-store.js'
import { LEVELS } from '../metadata/extent.js'
import { overflowSite } from '../metadata/file-paths.js'
import { diagnoseVolumes } from '../platform/cluster/diagnose.js'
import { misconfigured } from '../platform/cluster/settings.js'
import { isWithin, replaced, rootUri } from '../platform/cluster/volume-replacements.js'
import type { ServerPorts } from '../platform/ports.js'
import { RpcClient } from '../protocol/rpc.js'
import { MetadataStore } from '../routing/metadata-store.js'
import { Router } from '../routing/router.js'
import { serverCredentials } from '../security/credentials.js'
import { InstanceSecret } from '../security/secret.js'
import { listOverflow } from '../storage/log/overflow-files.js'
import { onInstance } from './admin/instance.js'
import { markVolumes } from './volume-marks.js'

export interface VolumeUse {
  /** As tablets name it. */
  readonly uri: string
  readonly files: number
  readonly bytes: number
  /** Where its files are read from. Undefined if the settings give no way to them. */
  readonly readFrom: string | undefined
}

/** Fails if the instance does not exist. */
function onExisting<T>(site: Site, use: (ports: ServerPorts, instanceId: string) => Promise<T>): Promise<T> {
  return onInstance({ site }, async ({ ports }) =>
    use(ports, (await new CatalogStore(ports.coordinator, site.properties).read()).system.instanceId),
  )
}

/** An instance keeps no list of its volumes, so adding one takes only the proof that it works, and its mark. Gives them all. */
export function checkVolumes(site: Site): Promise<string[]> {
  return onExisting(site, async (ports, instanceId) => {
    const faults = (await diagnoseVolumes(site.services)).filter(({ level }) => level === 'error')
    if (faults.length > 0) throw misconfigured(faults.map(({ message }) => message).join('; '))
    await markVolumes(ports.volume, site.services.volumes, instanceId)
    return site.services.volumes.map(rootUri)
  })
}

/** Every volume that is configured, or that a tablet refers to. The records that a full journal has moved out count too. */
export function volumesInUse(site: Site): Promise<VolumeUse[]> {
  return onExisting(site, async (ports, instanceId) => {
    const { signal } = new AbortController()
    setMaxListeners(0, signal)
    const router = new Router(ports, new RpcClient(ports.bus, serverCredentials(new InstanceSecret(site.secret))))
    const metadata = new MetadataStore(router, ports.coordinator, signal)
    const sizes = new Map<string, number>()
    for (const level of LEVELS) {
      for (const { files } of await metadata.readLevel(level))
        for (const { path, sizeBytes } of files) sizes.set(path, sizeBytes)
    }
    const byVolume = groupBy(sizes, ([path]) => path.slice(0, path.lastIndexOf(`/${instanceId}/`)))
    const catalog = await new CatalogStore(ports.coordinator, site.properties).read()
    for (const place of overflowSite(catalog).places) {
      const uri = place.directory.slice(0, place.directory.lastIndexOf('/logs/'))
      const moved = await listOverflow(ports.volume, [place])
      byVolume.set(uri, [
        ...(byVolume.get(uri) ?? []),
        ...moved.map(({ path, sizeBytes }): [string, number] => [path, sizeBytes]),
      ])
    }
    const configured = site.services.volumes.map(rootUri)
    return [...new Set([...configured, ...byVolume.keys()])].map((uri) => {
      const files = byVolume.get(uri) ?? []
      const now = replaced(uri, site.services.replacements ?? [])
      const readFrom = configured.some((root) => isWithin(now, root)) ? now : undefined
      return { uri, files: files.length, bytes: sumOf(files, ([, bytes]) => bytes), readFrom }
    })
  })
}
