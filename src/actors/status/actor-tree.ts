import type { AnyActorRef, StateValue } from 'xstate'
import { groupBy } from '../../base/collections.js'
import { describeSpan } from '../../data/row-span.js'
import type { ActorNode } from '../../protocol/status-calls.js'
import { Master } from '../master/master.js'
import { childOf, type Supervisor } from '../supervisor.js'
import type { HostedTablet } from '../tablet/hosted-tablet.js'
import type { ServerParts } from '../tablet-server/server-parts.js'
import { TabletServer } from '../tablet-server/tablet-server.js'

/** Of one server's tablets, shared out among its tables. */
const TABLETS_SHOWN_MAX = 500
const AT_EASE = 'open'
const REGIONS_AT_EASE: readonly unknown[] = ['idle', 'accepting', 'sound', 'resting']

/** Nested states are joined by dots. Of parallel ones, those at ease are left out. */
function spelled(value: StateValue): string {
  if (typeof value === 'string') return value
  const regions = Object.entries(value)
  return regions
    .filter(([, inner]) => regions.length === 1 || !REGIONS_AT_EASE.includes(inner))
    .map(([name, inner]) => [name, spelled(inner!)].filter(Boolean).join('.'))
    .join(', ')
}

function stateOf(actor: AnyActorRef): string {
  return spelled(actor.getSnapshot().value)
}

/** A process's supervisor, its role's machine, and the actors that the role has started. */
export function actorTreeOf(supervisor: Supervisor): ActorNode {
  const { run, recentFailures } = supervisor.getSnapshot().context
  const machine = childOf(supervisor)
  const role = machine && {
    name: machine.getSnapshot().machine.id,
    state: stateOf(machine),
    children: startedBy(run?.incarnation),
  }
  const name = recentFailures.length > 0 ? 'supervisor, which has restarted it' : 'supervisor'
  return { name, state: stateOf(supervisor), children: role ? [role] : [] }
}

function startedBy(incarnation: object | undefined): ActorNode[] {
  if (incarnation instanceof TabletServer && incarnation.parts) return tableNodes(incarnation.parts)
  if (!(incarnation instanceof Master)) return []
  return [
    ...incarnation.assigners.map((actor) => ({
      name: `assigner of ${actor.getSnapshot().context.assigner.level} tablets`,
      state: stateOf(actor),
      children: [],
    })),
    ...incarnation.transactions.map(({ id, operation, state, step, obstacle }) => ({
      name: `transaction ${id} (${operation})`,
      state: `${state}: ${step}`,
      problem: obstacle,
      children: [],
    })),
  ]
}

function tableNodes({ tablets, membership }: ServerParts): ActorNode[] {
  const catalog = membership.catalog.current
  const byTable = groupBy(tablets.all(), ({ extent }) => extent.tableId)
  const shownMax = Math.ceil(TABLETS_SHOWN_MAX / byTable.size)
  return [...byTable].map(([tableId, own]) => {
    const table = catalog.tables.get(tableId)
    const nodes = own.map(tabletNode)
    const isUsual = ({ state, problem }: ActorNode): number => Number(state === AT_EASE && !problem)
    const shown = nodes.toSorted((a, b) => isUsual(a) - isUsual(b)).slice(0, shownMax)
    if (nodes.length > shown.length)
      shown.push({ name: `and ${nodes.length - shown.length} more`, state: '', children: [] })
    return {
      name: `tablets of ${table ? catalog.qualifiedName(table) : tableId}`,
      state: [...groupBy(nodes, ({ state }) => state)].map(([state, alike]) => `${alike.length} ${state}`).join('; '),
      problem: nodes.find(({ problem }) => problem)?.problem,
      children: shown,
    }
  })
}

/** Between two runs of a tablet, the state is its supervisor's. */
function tabletNode({ extent, supervisor, problem }: HostedTablet): ActorNode {
  return {
    name: describeSpan(extent),
    state: stateOf(childOf(supervisor) ?? supervisor),
    problem: problem?.message,
    children: [],
  }
}
