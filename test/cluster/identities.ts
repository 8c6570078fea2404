import { join } from 'node:path'
import { loadSite } from '../../src/config/site.js'
import type { MiniCluster } from '../../src/mini/index.js'

/** What opens a bus or a journal with the servers' rights. */
export async function serverIdentity(cluster: MiniCluster) {
  const { nats, instance } = (await loadSite(join(cluster.dir, 'site.conf'), {})).services
  return { ...nats, instance }
}
