// What the master should do about one level's tablets, decided from what it has read alone.
import type { Catalog } from '../../metadata/catalog.js'
import { extentKey } from '../../metadata/extent.js'
import { isAtRest, type TabletRecord } from '../../metadata/tablet-record.js'
import type { Balancer, Placement } from './balancer.js'

export interface ClusterView {
  readonly tablets: readonly TabletRecord[]
  readonly catalog: Catalog
  /** Those that may be given tablets. */
  readonly servers: readonly string[]
  readonly dead: ReadonlySet<string>
  /** The destinations of the moves under way, by extent key. */
  readonly migrations: ReadonlyMap<string, string>
  /** Bounds how many tablets of one table come out of rest at once. Those `wanted`, by extent key, do not wait. */
  readonly pace?: { readonly loadsPerServer: number; readonly wanted: ReadonlySet<string> }
}

export interface AssignmentPlan {
  /** Rows to give another server, or none. */
  readonly relocations: Array<{ readonly tablet: TabletRecord; readonly server: string | undefined }>
  readonly loads: TabletRecord[]
  readonly unloads: TabletRecord[]
  readonly discards: TabletRecord[]
  /** Those that no order can help: they wait for a server to come, to give them up or to die. */
  readonly waiting: TabletRecord[]
  readonly migrations: Map<string, string>
  /** Nothing is left to do until something changes. */
  readonly settled: boolean
}

type Goal = 'hosted' | 'atRest' | 'discarded'

function goalOf(tablet: TabletRecord, catalog: Catalog): Goal {
  const state = catalog.tables.get(tablet.extent.tableId)?.state
  if (state === 'deleting') return 'discarded'
  return state === 'online' && !tablet.operation ? 'hosted' : 'atRest'
}

/** Gives the test of whether a tablet must wait for others of its table. A pass is then short, however many there are. */
function pacing({ tablets, servers, pace }: ClusterView): (tablet: TabletRecord) => boolean {
  if (!pace) return () => false
  const loading = new Map<string, number>()
  const count = ({ extent: { tableId } }: TabletRecord): number =>
    loading.set(tableId, (loading.get(tableId) ?? 0) + 1).get(tableId)!
  for (const tablet of tablets) if (tablet.location && !tablet.location.hosted) count(tablet)
  return (tablet) =>
    isAtRest(tablet) &&
    count(tablet) > pace.loadsPerServer * servers.length &&
    !(pace.wanted.size > 0 && pace.wanted.has(extentKey(tablet.extent)))
}

export function planAssignments(view: ClusterView, balancer: Balancer): AssignmentPlan {
  const { catalog, servers, dead } = view
  const usable = new Set(servers)
  const plan = { relocations: [], loads: [], unloads: [], discards: [], waiting: [], migrations: new Map() } as Omit<
    AssignmentPlan,
    'settled'
  >
  const placements = new Map<Placement, TabletRecord>()
  const mustWait = pacing(view)
  let deferred = 0

  for (const tablet of view.tablets) {
    const { extent, location, lastServer } = tablet
    const goal = goalOf(tablet, catalog)
    const owner = location && !dead.has(location.server) ? location : undefined
    // Only a server can turn a log into a file, so a tablet with one is hosted even on its way to rest.
    const needsServer =
      goal === 'hosted' || (goal === 'atRest' && tablet.logs.length > 0 && catalog.tables.has(extent.tableId))
    const moving = view.migrations.size > 0 && goal === 'hosted' ? view.migrations.get(extentKey(extent)) : undefined
    const destination = moving && usable.has(moving) ? moving : undefined

    if (owner?.hosted) {
      const leaving = destination !== undefined && destination !== owner.server
      if (leaving) plan.migrations.set(extentKey(extent), destination)
      if (goal === 'discarded') plan.discards.push(tablet)
      else if (goal === 'atRest' || leaving) plan.unloads.push(tablet)
      else if (usable.has(owner.server)) placements.set({ extent, server: owner.server, lastServer }, tablet)
      else plan.waiting.push(tablet)
    } else if (!needsServer) {
      // A server that has not yet taken the tablet finds the row changed, and backs off.
      if (location) plan.relocations.push({ tablet, server: undefined })
    } else if (owner && usable.has(owner.server)) {
      plan.loads.push(tablet)
      placements.set({ extent, server: owner.server, lastServer }, tablet)
    } else if (destination) {
      plan.relocations.push({ tablet, server: destination })
      placements.set({ extent, server: destination, lastServer }, tablet)
    } else if (servers.length > 0 && mustWait(tablet)) {
      deferred++
    } else if (servers.length > 0) {
      placements.set({ extent, server: undefined, lastServer, log: tablet.logs.at(-1)?.log }, tablet)
    } else {
      if (location && !owner) plan.relocations.push({ tablet, server: undefined })
      plan.waiting.push(tablet)
    }
  }

  const placed = [...placements.keys()]
  if (placed.some((placement) => !placement.server)) {
    for (const [placement, server] of balancer.assign(placed, servers))
      plan.relocations.push({ tablet: placements.get(placement)!, server })
  }
  const isQuiet = (): boolean =>
    deferred === 0 &&
    [plan.relocations, plan.loads, plan.unloads, plan.discards, plan.waiting].every(({ length }) => length === 0)
  if (isQuiet() && servers.length > 1) {
    for (const [placement, server] of balancer.migrate(
      placed,
      servers,
      catalog.configuration.get('master.migrations.max'),
    )) {
      plan.migrations.set(extentKey(placement.extent), server)
      plan.unloads.push(placements.get(placement)!)
    }
  }
  return { ...plan, settled: isQuiet() }
}
