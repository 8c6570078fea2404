import { invalidArgument, MoraineError } from '../base/errors.js'
import { CatalogStore } from '../metadata/catalog-store.js'
import { listLeaseHolders } from '../metadata/members.js'
import type { ServerPorts } from '../platform/ports.js'
import type { InstanceSecret } from '../security/secret.js'

/** Every token ends with the old secret. A server that starts with it meanwhile stops at its next lease renewal. */
export async function changeSecret(ports: ServerPorts, present: InstanceSecret, next: InstanceSecret): Promise<void> {
  for (const role of ['tserver', 'master', 'gc'] as const) {
    const [running] = await listLeaseHolders(ports.coordinator, role)
    if (running) throw new MoraineError('LOCKED', `Stop the cluster first: ${running.id} is running`)
  }
  if (present.sign() === next.sign()) throw invalidArgument('The new secret is the same as the old one')
  await new CatalogStore(ports.coordinator, {}).edit([], ({ system }) => {
    present.requireMatch(system)
    return { system: { ...system, secret: next.record(ports.random) } }
  })
}
