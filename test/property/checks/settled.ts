// What must come true once the faults stop.
import type { Cluster } from '../world/cluster.js'
import { eventually, type StartedActors } from '../world/simulate.js'
import { Violation } from '../world/world.js'

/** Why the cluster is not yet at peace, going by the stores. */
async function unrest(cluster: Cluster): Promise<string | undefined> {
  const { coordinator, ledger } = cluster.world
  const up = cluster.memberIds()
  const members = await coordinator.list('members/')
  const stray = members.find(({ key, value }) => !up.includes(key.split('/')[2]!) || value.includes('draining'))
  if (stray) return `${stray.key} is still registered`
  if (members.length < up.length) return `only ${members.length} of ${up} are registered`
  const [open] = await coordinator.list('fate/open/')
  if (open) return `a transaction is still open: ${open.value}`
  for (const { row, tableId, locations, operation } of ledger.tablets.values()) {
    const state = ledger.tables.get(tableId)?.state
    const [location] = locations
    if (operation) return `${row} is still marked by ${operation}`
    if (['offline', 'snapshot', 'deleted'].includes(state ?? '') && !location) continue
    if (state !== 'online') return `${row} is left over from a table that is ${state ?? 'gone'}`
    if (!location?.hosted || !up.includes(location.server)) return `${row} is not online: ${JSON.stringify(location)}`
  }
  return [...ledger.tables.values()]
    .filter(({ state }) => state === 'creating' || state === 'deleting')
    .map(({ id, state }) => `table ${id} is still ${state}`)[0]
}

/** Every tablet is online and every transaction has ended. */
export function settle(cluster: Cluster): Promise<void> {
  return eventually(cluster.world, 'no progress', () => unrest(cluster))
}

/** The files, pins and logs that are garbage now all go. */
export async function awaitCollection(cluster: Cluster): Promise<void> {
  const { world } = cluster
  const { ledger, journal } = world
  const garbage = async (): Promise<string[]> => {
    const tablets = [...ledger.tablets.values()]
    const used = new Set([
      ...tablets.flatMap(({ files }) => files.map(({ path }) => path)),
      ...tablets.flatMap(({ sideFiles }) => sideFiles),
      ...tablets.flatMap(({ logs }) => logs.map(({ log }) => log)),
      // A log has the name of its server.
      ...cluster.memberIds(),
    ])
    // An export lies outside the instance's directory, and is the user's to remove.
    const files = [...ledger.files].filter((path) => !path.startsWith('export/') && !path.endsWith('/VOLUME'))
    // Records that were moved out of the journal may stay for as long as their log does.
    for (const path of files) if (used.has(path.split('/').at(-2)!)) used.add(path)
    const pins = (await world.coordinator.list('pins/held/')).map(({ key }) => key)
    return [...files, ...pins, ...(await journal.list())].filter((name) => !used.has(name))
  }
  const due = new Set(await garbage())
  await eventually(world, 'garbage stays', async () => (await garbage()).find((name) => due.has(name)))
}

/** Stops everything in good order, and finds nothing left running, held or locked. */
export async function shutDown(cluster: Cluster, actors: StartedActors): Promise<void> {
  const { world } = cluster
  cluster.downtimeMs = () => undefined
  for (const { db, process } of cluster.clients.values()) if (!process.crashed) await db.close()
  for (const role of ['tracer', 'gc', 'tserver', 'master'] as const) {
    await Promise.all(cluster.named(role).map((name) => cluster.stop(name)))
  }
  const leftover = (): string | undefined => {
    for (const { name, crashed, holdings } of cluster.processes) {
      if (!crashed && holdings.size > 0) return `${name} keeps: ${[...holdings].map(({ what }) => what)}`
    }
    for (const [actor, owner] of actors) {
      const { status, value } = actor.getSnapshot()
      if (status === 'active' && !owner?.crashed) return `${owner?.name} has an actor in ${JSON.stringify(value)}`
    }
    return undefined
  }
  // Calls that were under way get the time to fail.
  await eventually(world, 'left over', leftover, 5000)
  const [lock] = [...(await world.coordinator.list('locks/')), ...(await world.coordinator.list('members/'))]
  if (lock) throw new Violation('left over', `${lock.key} is still held`)
}
