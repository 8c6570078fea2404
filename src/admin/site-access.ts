// A cluster that is named by its site file. Whoever has that holds the instance's secret, and acts as a server.
import { MoraineError } from '../base/errors.js'
import { Connection } from '../client/connection.js'
import type { Site } from '../config/site.js'
import { CatalogStore, catalogExists } from '../metadata/catalog-store.js'
import { listMembers, nameOf } from '../metadata/members.js'
import type { PasswordHash } from '../metadata/users.js'
import { randomId } from '../platform/ids.js'
import type { ServerPorts } from '../platform/ports.js'
import { silentTelemetry } from '../platform/telemetry.js'
import { onInstance } from '../runtime/admin/instance.js'
import { initializeCluster } from '../runtime/cluster.js'
import { type RunningProcess, startMaster, startTabletServer } from '../runtime/process.js'
import { serverModules } from '../runtime/threads/server-modules.js'
import { requiringMarks } from '../runtime/volume-marks.js'
import { serverCredentials } from '../security/credentials.js'
import { InstanceSecret } from '../security/secret.js'

/** Those of a restore that was killed stay registered until their leases end. */
const OWN_SERVER = /^restore-[0-9a-z]{20}$/

/** Creates the instance if the services are empty, and says whether it did. */
export async function createIfAbsent(site: Site, rootPassword: string | PasswordHash | undefined): Promise<boolean> {
  if (await onInstance({ site }, ({ ports }) => catalogExists(ports.coordinator))) return false
  if (rootPassword) return initializeCluster(site, rootPassword, silentTelemetry)
  throw new MoraineError(
    'MISCONFIGURED',
    'Root has no password in this backup, and a cluster needs one: give -p, or set MORAINE_ROOT_PASSWORD. Nothing was changed.',
  )
}

/** With `standIn`, this process is the master and the tablet server meanwhile, if the cluster has none. */
export function onSite<T>(site: Site, standIn: boolean, use: (connection: Connection) => Promise<T>): Promise<T> {
  return onInstance({ site }, async ({ ports }) => {
    const secret = new InstanceSecret(site.secret)
    secret.requireMatch((await new CatalogStore(ports.coordinator, site.properties).read()).system)
    const lacks = async (role: 'master' | 'tserver'): Promise<boolean> =>
      (await listMembers(ports.coordinator, role)).every(({ id }) => OWN_SERVER.test(nameOf(id)))
    const [lacksMaster, lacksServer] = [await lacks('master'), await lacks('tserver')]
    if (!standIn && lacksMaster && lacksServer)
      throw new MoraineError('NOT_FOUND', `No server of the instance ${site.services.instance} is running`)
    const connection = new Connection(ports, { credentials: serverCredentials(secret) })
    const modules = serverModules(silentTelemetry)
    const own: ServerPorts = { ...ports, modules, volume: requiringMarks(ports.volume) }
    const options = () => ({ name: `restore-${randomId(ports.random)}`, ports: own, site: site.properties, secret })
    const running: RunningProcess[] = []
    try {
      if (standIn && lacksServer) running.push(startTabletServer(options()))
      if (standIn && lacksMaster) running.push(startMaster(options()))
      for (const { ended } of running) ended.catch((error: unknown) => connection.end(error))
      return await use(connection)
    } finally {
      connection.end(new MoraineError('CLOSED', 'The connection is closed'))
      for (const role of running) await role.stop()
      modules.close()
    }
  })
}
