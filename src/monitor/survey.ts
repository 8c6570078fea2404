import { groupBy, sumOf } from '../base/collections.js'
import { messageOf } from '../base/errors.js'
import type { Catalog } from '../metadata/catalog.js'
import { extentKey, LEVELS, type Level } from '../metadata/extent.js'
import { listLeaseHolders, nameOf } from '../metadata/members.js'
import { NO_WRITERS } from '../metadata/saved-writers.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import type { ServerPorts } from '../platform/ports.js'
import type { MetadataStore } from '../routing/metadata-store.js'
import type { Recovery, TabletState } from './api.js'
import type { KnownProcess } from './roster.js'

const QUIET_REST_MS = 5000
/** The rests grow with the size of the metadata: for 10,000 tablets they are 30 s, or 5 s while something changes. */
const QUIET_REST_MS_PER_TABLET = 3
const BUSY_REST_MS_PER_TABLET = 0.5
const RECOVERIES_MAX = 200

/** The tablets as the metadata last showed them. This is the monitor's one costly read. */
export class Survey {
  readonly #ports: ServerPorts
  readonly #metadata: MetadataStore
  readonly #levels = new Map<Level, TabletRecord[]>()
  readonly #recoveries = new Map<string, Recovery>()
  #byTable: ReadonlyMap<string, TabletRecord[]> = new Map()
  #deadLogs: ReadonlySet<string> = new Set()
  #unservedSince: ReadonlyMap<string, number> = new Map()
  #reading: Promise<void> | undefined
  #endedAt: number = Number.NEGATIVE_INFINITY
  #circumstances = ''
  readAt: number | undefined
  error: string | undefined

  constructor(ports: ServerPorts, metadata: MetadataStore) {
    this.#ports = ports
    this.#metadata = metadata
  }

  /** Newest first. */
  get recoveries(): Recovery[] {
    return [...this.#recoveries.values()].reverse()
  }

  tabletsOf(tableId: string): readonly TabletRecord[] {
    return this.#byTable.get(tableId) ?? []
  }

  stateOf({ extent, location, logs, operation }: TabletRecord, catalog: Catalog): TabletState {
    if (location?.hosted && !this.#deadLogs.has(location.server)) return 'hosted'
    if (logs.some(({ log }) => this.#deadLogs.has(log))) return 'recovering'
    if (operation) return 'reshaping'
    if (catalog.tables.get(extent.tableId)?.state !== 'online') return 'offline'
    return location ? 'loading' : 'unassigned'
  }

  /** How long a tablet that should be served has been seen not to be. */
  unservedMs({ extent }: TabletRecord): number {
    const since = this.#unservedSince.get(extentKey(extent))
    return since === undefined ? 0 : this.#endedAt - since
  }

  /** Starts a read if one is due. That is sooner when `circumstances` have changed, or tablets are on the move. */
  refresh(catalog: Catalog, circumstances: string): Promise<void> | undefined {
    const tablets = sumOf(this.#levels.values(), ({ length }) => length)
    const isRecovering = this.recoveries.some(({ endedAt }) => endedAt === undefined)
    const isBusy = circumstances !== this.#circumstances || this.#unservedSince.size > 0 || isRecovering || this.error
    const restMs = isBusy
      ? tablets * BUSY_REST_MS_PER_TABLET
      : Math.max(QUIET_REST_MS, tablets * QUIET_REST_MS_PER_TABLET)
    if (this.#reading || this.#ports.clock.monotonic() - this.#endedAt < restMs) return undefined
    this.#circumstances = circumstances
    this.#reading = this.#read(catalog).finally(() => {
      this.#reading = undefined
    })
    return this.#reading
  }

  /** A recovery can end between two reads, so it is recorded as soon as the death is known. */
  noteDeaths(dead: readonly KnownProcess[]): void {
    this.#deadLogs = new Set([...this.#deadLogs, ...dead.map(({ id }) => id)])
    for (const { id, status } of dead) {
      const tablets = sumOf(status?.load?.tables ?? [], (table) => table.tablets)
      if (tablets > 0 && !this.#recoveries.has(id)) this.#noteRecovery(id, tablets, 0)
    }
  }

  async #read(catalog: Catalog): Promise<void> {
    const { clock, coordinator } = this.#ports
    let damage: string | undefined
    try {
      for (const level of LEVELS) {
        const records = await this.#metadata.readLevel(level, ({ error }) => {
          damage ??= error.message
        })
        this.#levels.set(
          level,
          records.map((record) => ({ ...record, writers: NO_WRITERS })),
        )
        // Listed afterwards, so that a server that is missing has surely gone.
        this.#digest(
          catalog,
          new Set((await listLeaseHolders(coordinator, 'tserver')).map(({ id }) => id)),
          level === 'user',
        )
      }
      this.readAt = clock.now()
      this.error = damage
    } catch (error) {
      this.error = messageOf(error)
    }
    this.#endedAt = clock.monotonic()
  }

  /** Until the read is whole, rows of an earlier one may name a server that has since stopped in good order. */
  #digest(catalog: Catalog, alive: ReadonlySet<string>, isWhole: boolean): void {
    const all = [...this.#levels.values()].flat()
    this.#byTable = groupBy(all, ({ extent }) => extent.tableId)
    if (!isWhole) return
    const needs = all.flatMap((tablet) =>
      tablet.logs.filter(({ log }) => !alive.has(log)).map(({ log }) => ({ log, tablet })),
    )
    const byLog = groupBy(needs, ({ log }) => log)
    this.#deadLogs = new Set(byLog.keys())
    const open = this.recoveries.filter(({ endedAt }) => endedAt === undefined).map(({ log }) => log)
    for (const log of new Set([...open, ...byLog.keys()])) {
      const tablets = byLog.get(log) ?? []
      const flushing = tablets.filter(({ tablet }) => this.stateOf(tablet, catalog) === 'hosted').length
      this.#noteRecovery(log, tablets.length - flushing, flushing)
    }
    const now = this.#ports.clock.monotonic()
    const unserved = all.filter((tablet) => !['hosted', 'offline'].includes(this.stateOf(tablet, catalog)))
    this.#unservedSince = new Map(
      unserved.map(({ extent }) => [extentKey(extent), this.#unservedSince.get(extentKey(extent)) ?? now]),
    )
  }

  #noteRecovery(log: string, waiting: number, flushing: number): void {
    const now = this.#ports.clock.now()
    const { startedAt = now, tablets = 0 } = this.#recoveries.get(log) ?? {}
    const left = waiting + flushing
    const endedAt = left === 0 ? now : undefined
    this.#recoveries.set(log, {
      log,
      server: nameOf(log),
      startedAt,
      endedAt,
      tablets: Math.max(tablets, left),
      waiting,
      flushing,
    })
    if (this.#recoveries.size > RECOVERIES_MAX) this.#recoveries.delete(this.#recoveries.keys().next().value!)
  }
}
