// The instances that share a site's etcd.
import { hasCode, invalidArgument, MoraineError } from '../../base/errors.js'
import type { Site } from '../../config/site.js'
import { CatalogStore } from '../../metadata/catalog-store.js'
import { EtcdCoordinator } from '../../platform/etcd/coordinator.js'
import { instanceNames } from '../../platform/etcd/instances.js'
import { systemClock } from '../../platform/system.js'
import { onInstance, requireStopped, runningProcesses } from './instance.js'

export interface InstanceInfo {
  readonly name: string
  /** Undefined if its catalog is gone. */
  readonly id: string | undefined
  readonly processes: number
}

export async function listInstances({ services }: Site): Promise<InstanceInfo[]> {
  const found: InstanceInfo[] = []
  for (const name of await instanceNames(services.etcd, systemClock)) {
    const coordinator = new EtcdCoordinator({ ...services.etcd, instance: name }, systemClock)
    try {
      const id = await new CatalogStore(coordinator, {}).read().then(
        ({ system }) => system.instanceId,
        (error: unknown) => (hasCode(error, 'MISCONFIGURED', 'CORRUPT') ? undefined : Promise.reject(error)),
      )
      found.push({ name, id, processes: (await runningProcesses(coordinator)).length })
    } finally {
      coordinator.close()
    }
  }
  return found
}

/** Removes another instance's keys and logs. Its files stay. */
export function deleteInstance(site: Site, name: string, apply: boolean): Promise<{ keys: number; logs: number }> {
  if (name === site.services.instance) throw invalidArgument(`${name} is the instance that the site settings name`)
  return onInstance({ site: { ...site, services: { ...site.services, instance: name } } }, async ({ ports }) => {
    const { coordinator, journal } = ports
    await requireStopped(coordinator)
    const [entries, logs] = [await coordinator.list(''), await journal.list()]
    if (entries.length + logs.length === 0) throw new MoraineError('NOT_FOUND', `There is no instance ${name}`)
    if (apply) {
      for (const { key } of entries) await coordinator.commit({ deletes: [key] })
      for (const log of logs) await journal.remove(log)
    }
    return { keys: entries.length, logs: logs.length }
  })
}
