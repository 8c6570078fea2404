// What the servers hold, against the limits in their settings.
import type { ServerParts } from '../../../src/actors/tablet-server/server-parts.js'
import type { TabletServer } from '../../../src/actors/tablet-server/tablet-server.js'
import { sumOf } from '../../../src/base/collections.js'
import { levelOf } from '../../../src/metadata/extent.js'
import type { Cluster } from '../world/cluster.js'
import { eventually } from '../world/simulate.js'
import type { Rule, World } from '../world/world.js'

/** A write is admitted by its own size, and then costs its tablet a memtable's objects and spare room too. */
const TABLET_OVERHEAD_BYTES = 4096
/** The servers have this long to come within their limits, once nothing hinders them. */
const SETTLING_MS_MAX = 15_000

/** The tablet servers that are up. */
export function serversOf(cluster: Cluster): ServerParts[] {
  return cluster.named('tserver').flatMap((name) => {
    const { process, running } = cluster.servers.get(name)!
    const incarnation = running.supervisor.getSnapshot().context.run?.incarnation as TabletServer | undefined
    return (!process.crashed && incarnation?.parts) || []
  })
}

/** What the journal must keep of a log, but for its last record, which no trim removes. */
export async function logBytes({ journal, trims }: World, log: string): Promise<number> {
  const sizes: number[] = []
  for await (const { bytes } of journal.read(log, trims.get(log) ?? 1)) sizes.push(bytes.length)
  return sumOf(sizes.slice(0, -1), (size) => size)
}

/** At every write, whatever the faults. A server may also have replayed what each of the others held. */
export function watchMemory(cluster: Cluster): Rule {
  return ({ name }) => {
    if (!name.startsWith('write')) return undefined
    for (const { membership, tablets, sessions } of serversOf(cluster)) {
      const limitBytes = membership.catalog.current.configuration.get('tserver.memory.maps.max')
      const own = tablets.open().filter(({ extent }) => levelOf(extent.tableId) === 'user')
      const allowed = 2 * limitBytes * cluster.options.tabletServers + TABLET_OVERHEAD_BYTES * (own.length + 1)
      const held = sumOf(own, ({ state }) => state.memoryBytes)
      if (held > allowed) cluster.world.violate('memory limit', `${membership.id} holds ${held} bytes of cells`)
      if (sessions.all().length === 0 && sessions.pinnedBytes !== 0)
        cluster.world.violate('memory limit', `${membership.id} charges ${sessions.pinnedBytes} bytes to no scan`)
    }
    return undefined
  }
}

/** Once the faults have stopped, the limits hold with no allowance. */
export function awaitLimits(cluster: Cluster): Promise<void> {
  const excess = async (): Promise<string | undefined> => {
    for (const { membership, memory, sessions } of serversOf(cluster)) {
      const { id, catalog } = membership
      const limitBytes = catalog.current.configuration.get('tserver.memory.maps.max')
      if (memory.usedBytes > limitBytes) return `${id} holds ${memory.usedBytes} bytes of cells`
      if (sessions.pinnedBytes > limitBytes) return `the scans of ${id} pin ${sessions.pinnedBytes} bytes`
      const bytes = await logBytes(cluster.world, id).catch(() => 0)
      if (bytes > catalog.current.configuration.get('tserver.walog.max.size')) return `the log ${id} has ${bytes} bytes`
    }
    return undefined
  }
  return eventually(cluster.world, 'over a limit', excess, SETTLING_MS_MAX)
}
