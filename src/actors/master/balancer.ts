import { groupBy } from '../../base/collections.js'
import type { Extent } from '../../metadata/extent.js'
import { nameOf } from '../../metadata/members.js'

/** Each server that takes any tablet of a dead one reads its whole log. So few do, and migrations spread them later. */
const HEIRS_PER_LOG = 4

export interface Placement {
  readonly extent: Extent
  /** Undefined while the tablet needs one. */
  readonly server: string | undefined
  /** The name of the server that last had it, whose caches may still hold its blocks. */
  readonly lastServer: string | undefined
  /** The log that its next server must replay. */
  readonly log?: string | undefined
}

/** Decides where tablets go. `servers` is never empty, and includes every server named in `tablets`. */
export interface Balancer {
  /** A server for each tablet that has none. */
  assign(tablets: readonly Placement[], servers: readonly string[]): Map<Placement, string>
  /** At most `limit` moves that even the load. It is asked only while every tablet is hosted. */
  migrate(tablets: readonly Placement[], servers: readonly string[], limit: number): Map<Placement, string>
}

/** The tablets of each table on each server. */
class Load {
  readonly #servers: readonly string[]
  /** Kept between sorts, each of which then has little to do. */
  readonly #byTotal: string[]
  readonly #totals = new Map<string, number>()
  readonly #tables = new Map<string, Map<string, Placement[]>>()

  constructor(tablets: readonly Placement[], servers: readonly string[]) {
    this.#servers = servers
    this.#byTotal = [...servers]
    for (const tablet of tablets) if (tablet.server) this.add(tablet, tablet.server)
  }

  get tableIds(): string[] {
    return [...this.#tables.keys()]
  }

  total(server: string): number {
    return this.#totals.get(server) ?? 0
  }

  count(tableId: string, server: string): number {
    return this.#tables.get(tableId)?.get(server)?.length ?? 0
  }

  add(tablet: Placement, server: string): void {
    const { tableId } = tablet.extent
    const table = this.#tables.get(tableId) ?? new Map<string, Placement[]>()
    this.#tables.set(tableId, table)
    if (!table.get(server)?.push(tablet)) table.set(server, [tablet])
    this.#totals.set(server, this.total(server) + 1)
  }

  move(tableId: string, from: string, to: string): Placement {
    const tablet = this.#tables.get(tableId)!.get(from)!.pop()!
    this.#totals.set(from, this.total(from) - 1)
    this.add(tablet, to)
    return tablet
  }

  /** No server has two of the table's tablets, so no move could spread it further. */
  isSparse(tableId: string): boolean {
    return [...this.#tables.get(tableId)!.values()].every(({ length }) => length <= 1)
  }

  /** Gives the lightest server each time, while only this table's tablets are added, without a search for each. */
  *lightestInTurn(tableId: string): Generator<string, never> {
    for (;;) {
      const least = this.count(tableId, this.extremes(tableId).lightest)
      for (const server of this.#byTotal.sort((a, b) => this.total(a) - this.total(b)))
        if (this.count(tableId, server) === least) yield server
    }
  }

  /** The servers with the fewest and the most tablets: of the table if one is given, and then in all. */
  extremes(tableId = '', among: readonly string[] = this.#servers): { lightest: string; heaviest: string } {
    const compare = (a: string, b: string): number =>
      this.count(tableId, a) - this.count(tableId, b) || this.total(a) - this.total(b)
    return {
      lightest: among.reduce((best, server) => (compare(server, best) < 0 ? server : best)),
      heaviest: among.reduce((best, server) => (compare(server, best) > 0 ? server : best)),
    }
  }
}

/** Spreads each table evenly, so that one busy table uses every server, and then evens the totals. */
export const tableBalancer: Balancer = {
  assign(tablets, servers) {
    const load = new Load(tablets, servers)
    const byName = new Map(servers.map((server) => [nameOf(server), server]))
    const sizes = new Map<string, number>()
    for (const { extent } of tablets) sizes.set(extent.tableId, (sizes.get(extent.tableId) ?? 0) + 1)
    const chosen = new Map<Placement, string>()
    const heirs = new Map<string | undefined, Set<string>>()
    const place = (tablet: Placement, server: string): void => {
      if (tablet.log) heirs.set(tablet.log, (heirs.get(tablet.log) ?? new Set<string>()).add(server))
      chosen.set(tablet, server)
      load.add(tablet, server)
    }
    const homeless = tablets.filter((tablet) => !tablet.server)
    for (const tablet of homeless) {
      const { tableId } = tablet.extent
      const last = byName.get(tablet.lastServer ?? '')
      if (last && load.count(tableId, last) < Math.ceil(sizes.get(tableId)! / servers.length)) place(tablet, last)
    }
    for (const [tableId, own] of groupBy(homeless, ({ extent }) => extent.tableId)) {
      const turns = load.lightestInTurn(tableId)
      for (const tablet of own.filter((each) => !chosen.has(each))) {
        const readers = [...(heirs.get(tablet.log) ?? [])]
        place(tablet, readers.length < HEIRS_PER_LOG ? turns.next().value : load.extremes(tableId, readers).lightest)
      }
    }
    return chosen
  },

  migrate(tablets, servers, limit) {
    const load = new Load(tablets, servers)
    const moves = new Map<Placement, string>()
    for (const tableId of load.tableIds.filter((id) => !load.isSparse(id))) {
      while (moves.size < limit) {
        const { lightest, heaviest } = load.extremes(tableId)
        if (load.count(tableId, heaviest) - load.count(tableId, lightest) <= 1) break
        moves.set(load.move(tableId, heaviest, lightest), lightest)
      }
    }
    while (moves.size < limit) {
      const { lightest, heaviest } = load.extremes()
      if (load.total(heaviest) - load.total(lightest) <= 1) break
      const tableId = load.tableIds.find((id) => load.count(id, heaviest) > load.count(id, lightest))!
      moves.set(load.move(tableId, heaviest, lightest), lightest)
    }
    return new Map([...moves].filter(([tablet, server]) => tablet.server !== server))
  },
}
