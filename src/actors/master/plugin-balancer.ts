import { groupBy } from '../../base/collections.js'
import { invalidArgument, messageOf } from '../../base/errors.js'
import type { Configuration } from '../../config/configuration.js'
import { BUILT_IN_BALANCERS } from '../../config/properties.js'
import type { Catalog } from '../../metadata/catalog.js'
import { nameOf } from '../../metadata/members.js'
import type { ServerPorts } from '../../platform/ports.js'
import type { BalancedTablet, BalancerSpec } from '../../plugins/api.js'
import { PluginLibrary } from '../../plugins/library.js'
import { type Balancer, type Placement, tableBalancer } from './balancer.js'

interface Loaded {
  readonly className: string
  readonly spec: BalancerSpec
  readonly configuration: Configuration
}

/** The balancers that user tables name. Where one is missing or fails, the built-in one stands in: tablets must be hosted. */
export class PluginBalancers {
  readonly #ports: ServerPorts
  readonly #plugins: PluginLibrary
  /** Of the last pass and of this one, so that a failure that goes on is logged once. */
  #reported = { before: new Set<string>(), now: new Set<string>() }

  constructor(ports: ServerPorts) {
    this.#ports = ports
    this.#plugins = new PluginLibrary(ports)
  }

  async forPass(catalog: Catalog, tableIds: Iterable<string>): Promise<Balancer> {
    this.#reported = { before: this.#reported.now, now: new Set() }
    const shared = await this.#load(catalog.configuration.get('master.tablet.balancer'), catalog.configuration)
    const byTable = new Map<string, Loaded>()
    for (const id of tableIds) {
      if (!catalog.tables.has(id)) continue
      const table = catalog.tableConfiguration(id)
      const loaded = (await this.#load(table.get('table.balancer'), table)) ?? shared
      if (loaded) byTable.set(id, loaded)
    }
    if (byTable.size === 0) return tableBalancer

    const decide = (
      tablets: readonly Placement[],
      servers: readonly string[],
    ): { wishes: Map<Placement, string>; others: Placement[] } => {
      const wishes = new Map<Placement, string>()
      const others: Placement[][] = []
      for (const [loaded, own] of groupBy(tablets, ({ extent }) => byTable.get(extent.tableId))) {
        const wished = loaded && this.#ask(loaded, catalog, own, servers)
        if (!wished) others.push(own)
        for (const [tablet, server] of wished ?? []) wishes.set(tablet, server)
      }
      return { wishes, others: others.flat() }
    }
    return {
      assign(tablets, servers) {
        const { wishes } = decide(tablets, servers)
        return new Map(
          [...tableBalancer.assign(tablets, servers)].map(([tablet, server]) => [tablet, wishes.get(tablet) ?? server]),
        )
      },
      migrate(tablets, servers, limit) {
        const { wishes, others } = decide(tablets, servers)
        const moves = [...wishes].filter(([tablet, server]) => tablet.server !== server).slice(0, limit)
        return new Map([...moves, ...tableBalancer.migrate(others, servers, limit - moves.length)])
      },
    }
  }

  async #load(className: string, configuration: Configuration): Promise<Loaded | undefined> {
    if (BUILT_IN_BALANCERS.includes(className)) return undefined
    try {
      return { className, configuration, spec: (await this.#plugins.load(['balancer'], className, configuration)).spec }
    } catch (error) {
      return this.#report(className, error)
    }
  }

  #ask(
    { className, spec, configuration }: Loaded,
    catalog: Catalog,
    tablets: readonly Placement[],
    servers: readonly string[],
  ): Array<[Placement, string]> | undefined {
    const ids = new Map(servers.map((server) => [nameOf(server), server]))
    const shown = new Map(
      tablets.map((tablet): [BalancedTablet, Placement] => {
        const { tableId, after, through } = tablet.extent
        const table = catalog.qualifiedName(catalog.tables.get(tableId)!)
        return [{ table, after, through, server: tablet.server && nameOf(tablet.server) }, tablet]
      }),
    )
    try {
      const balance = () =>
        Array.from(spec.balance([...shown.keys()], [...ids.keys()].sort()), ([tablet, name]) => [tablet, name] as const)
      return this.#plugins.call(className, configuration, balance).map(([tablet, name]) => {
        if (!shown.has(tablet) || !ids.has(name))
          throw invalidArgument('It named a tablet or a server that it was not given')
        return [shown.get(tablet)!, ids.get(name)!]
      })
    } catch (error) {
      return this.#report(className, error)
    }
  }

  #report(className: string, error: unknown): undefined {
    const { before, now } = this.#reported
    if (!before.has(className) && !now.has(className))
      this.#ports.telemetry.log('warn', 'A balancer failed, and another stands in', {
        className,
        error: messageOf(error),
      })
    now.add(className)
  }
}
