import { abortable, ignore } from '../base/async.js'
import { MoraineError } from '../base/errors.js'
import type { CellBatch } from '../data/cell-batch.js'
import type { RowSpan } from '../data/row-span.js'
import { decodeOrReport } from '../metadata/damaged-row.js'
import { describeExtent, levelOf, metadataRangeFrom, parentOf, ROOT_TABLE_ID } from '../metadata/extent.js'
import { decodeLocation, LOCATION_COLUMNS, metadataRows } from '../metadata/tablet-row.js'
import { bound } from '../platform/bound.js'
import type { ClientPorts } from '../platform/ports.js'
import { describeTable, locateMaster, locateRoot } from '../protocol/directory-calls.js'
import type { Call, RpcClient } from '../protocol/rpc.js'
import { DIRECTORY_SUBJECT } from '../protocol/subjects.js'
import { hedged } from './hedge.js'
import { LocationCache, TabletLocation } from './location-cache.js'
import type { WriteLocator } from './locator.js'
import { ScanCursor } from './scan-cursor.js'
import { ServerTimes } from './server-times.js'

const TABLES_CACHED_MAX = bound('tables with cached locations', 10_000, 3)
/** One look-up also brings in the tablets that follow, as scans and writers will want them next. */
const LOOKUP_CELLS = bound('cells in a look-up of locations', 2000, 2)

/** Finds tablets by reading the metadata tables, and finds the master. Every method is one attempt. */
export class Router implements WriteLocator {
  readonly ports: ClientPorts
  readonly rpc: RpcClient
  readonly times: ServerTimes
  readonly #caches = new Map<string, LocationCache>()
  readonly #lookups = new Map<string, Promise<unknown>>()
  #master: string | undefined

  constructor(ports: ClientPorts, rpc: RpcClient) {
    this.ports = ports
    this.rpc = rpc
    this.times = new ServerTimes(ports.clock, rpc)
  }

  #cacheOf(tableId: string): LocationCache {
    let cache = this.#caches.get(tableId)
    if (!cache) {
      if (this.#caches.size >= TABLES_CACHED_MAX(this.ports)) this.#caches.clear()
      cache = new LocationCache()
      this.#caches.set(tableId, cache)
    }
    return cache
  }

  /** From the cache alone. */
  located(tableId: string, row: Buffer): TabletLocation | undefined {
    return this.#caches.get(tableId)?.find(row)
  }

  async locate(tableId: string, row: Buffer, signal: AbortSignal | undefined): Promise<TabletLocation> {
    const running = this.#lookups.get(tableId)
    // Another caller's look-up often brings in this row's tablet too.
    if (running && !this.#cacheOf(tableId).find(row)) await abortable(running, signal)
    const cached = this.#cacheOf(tableId).find(row)
    if (cached) return cached
    const lookup = this.#lookUp(tableId, row, signal)
    const settled: Promise<unknown> = lookup
      .catch(ignore)
      .then(() => this.#lookups.get(tableId) === settled && this.#lookups.delete(tableId))
    this.#lookups.set(tableId, settled)
    return lookup
  }

  forget(location: TabletLocation): void {
    this.#cacheOf(location.extent.tableId).remove(location)
  }

  async explainUnhosted(location: TabletLocation, signal: AbortSignal | undefined): Promise<never> {
    this.forget(location)
    await this.#requireOnline(location.extent.tableId, signal, location.extent)
    throw new MoraineError('NOT_SERVING', `No server has the tablet ${describeExtent(location.extent)}`)
  }

  askDirectory<Request, Response>(
    call: Call<Request, Response>,
    request: Request,
    signal?: AbortSignal,
  ): Promise<Response> {
    const ask = (each: AbortSignal | undefined): Promise<Response> =>
      this.rpc.call(DIRECTORY_SUBJECT, call, request, each)
    return call.costly ? ask(signal) : hedged(this.ports.clock, signal, ask, () => !this.rpc.patience?.wasJustRefused)
  }

  /** `subjectOf` is `publicSubject` or `internalSubject`. */
  async askMaster<Request, Response>(
    subjectOf: (member: string) => string,
    call: Call<Request, Response>,
    request: Request,
    signal?: AbortSignal,
  ): Promise<Response> {
    const master = this.#master ?? (await this.askDirectory(locateMaster, {}, signal)).member
    if (!master) throw new MoraineError('NOT_SERVING', 'No master is running')
    this.#master = master
    try {
      return await this.rpc.call(subjectOf(master), call, request, signal)
    } catch (error) {
      this.#master = undefined
      throw error
    }
  }

  async #requireOnline(tableId: string, signal: AbortSignal | undefined, wanted?: RowSpan): Promise<void> {
    if (levelOf(tableId) !== 'user') return
    const table = await this.askDirectory(describeTable, { id: tableId, wanted }, signal)
    if (!table.online) throw new MoraineError('TABLE_OFFLINE', `Table ${table.name} is offline`)
  }

  async #lookUp(tableId: string, row: Buffer, signal: AbortSignal | undefined): Promise<TabletLocation> {
    const found = tableId === ROOT_TABLE_ID ? await this.#readRoot(signal) : await this.#readRows(tableId, row, signal)
    const cache = this.#cacheOf(tableId)
    for (const location of found) cache.add(location)
    const location = cache.find(row)
    if (location) return location
    await this.#requireOnline(tableId, signal)
    throw new MoraineError('NOT_SERVING', `The tablets of table ${tableId} are being reshaped`)
  }

  async #readRoot(signal: AbortSignal | undefined): Promise<TabletLocation[]> {
    const { member } = await this.askDirectory(locateRoot, {}, signal)
    return [new TabletLocation({ tableId: ROOT_TABLE_ID }, member)]
  }

  async #readRows(tableId: string, row: Buffer, signal: AbortSignal | undefined): Promise<TabletLocation[]> {
    const cursor = new ScanCursor(this, {
      tableId: parentOf(tableId),
      ranges: [metadataRangeFrom(tableId, row)],
      columns: LOCATION_COLUMNS,
      iterators: [],
      pageCells: LOOKUP_CELLS(this.ports),
    })
    let batches: readonly CellBatch[] = []
    try {
      while (batches.length === 0 && !cursor.done) batches = await cursor.next(signal)
    } finally {
      void cursor.close()
    }
    // The first row is the caller's own. Damage to one that was only read ahead is for that tablet's callers to hear of.
    return metadataRows(batches)
      .flatMap((each, at) => decodeOrReport(each, decodeLocation, at === 0 ? undefined : ignore) ?? [])
      .map(({ extent, server }) => new TabletLocation(extent, server))
  }
}
