import { ignore } from '../../base/async.js'
import { MoraineError } from '../../base/errors.js'
import { type CellBatch, Flag } from '../../data/cell-batch.js'
import { type Account, Quotas } from '../../metadata/quotas.js'
import { sleep, within } from '../../platform/time.js'
import { outOfSpace, type Space, type SpaceMeter } from '../../routing/space-meter.js'
import type { TabletHost } from '../../tablet/host.js'

const REFRESH_AFTER_MS = 1000
const TRUSTED_MS = 3000
/** However many writes are being refused, the other servers are asked no more often than this. */
const REST_MS = 50
const WAIT_MS_MAX = 500

interface Reading extends Space {
  readonly at: number
}

/**
 * Refuses the writes of an account whose tables are full. A server goes by the last reading and by what it has let in
 * since. It refuses only on a reading that began after the write arrived, so space that was freed can be used at once.
 */
export class StorageQuota {
  readonly #host: Pick<TabletHost, 'ports' | 'catalog'>
  readonly #meter: SpaceMeter
  readonly #signal: AbortSignal
  /** Both are by `Account.key`. */
  #readings = new Map<string, Reading>()
  readonly #added = new Map<string, number>()
  #latest: Promise<unknown> = Promise.resolve()
  #latestAt: number = Number.NEGATIVE_INFINITY
  /** The reading that has yet to begin. */
  #next: Promise<void> | undefined

  constructor(host: Pick<TabletHost, 'ports' | 'catalog'>, meter: SpaceMeter, signal: AbortSignal) {
    this.#host = host
    this.#meter = meter
    this.#signal = signal
  }

  /** Gives undefined if the cells can be written at once. Deletes always can. */
  admit(tableId: string, cells: CellBatch): Promise<void> | undefined {
    const { current } = this.#host.catalog
    const quotas = Quotas.of(current)
    const table = quotas.all.length > 0 ? current.tables.get(tableId) : undefined
    if (!table) return undefined
    const accounts = quotas.paying(table).filter(limitsStorage)
    if (accounts.length === 0 || onlyDeletes(cells)) return undefined
    const readAt = Math.min(...accounts.map(({ key }) => this.#readings.get(key)?.at ?? Number.NEGATIVE_INFINITY))
    const ageMs = this.#host.ports.clock.monotonic() - readAt
    if (ageMs > TRUSTED_MS || this.#firstFull(accounts)) return this.#admitAfterReading(accounts, cells)
    if (ageMs > REFRESH_AFTER_MS) this.#read().catch(ignore)
    return void this.#add(accounts, cells)
  }

  async #admitAfterReading(accounts: readonly Account[], cells: CellBatch): Promise<void> {
    const { clock, telemetry } = this.#host.ports
    const unknown = (): never => {
      throw new MoraineError('BUSY', 'The server is measuring the tables for quota.storage.max')
    }
    await within(clock, WAIT_MS_MAX, this.#read().catch(unknown), unknown)
    const full = this.#firstFull(accounts)
    if (!full) return this.#add(accounts, cells)
    const usedBytes = this.#usedBy(full) - (this.#readings.get(full.key)?.assumedBytes ?? 0)
    if (usedBytes < full.limits.storage) unknown()
    telemetry.probe('write over a storage quota')
    throw outOfSpace(full, usedBytes)
  }

  #usedBy({ key }: Account): number {
    const { bytes = 0, assumedBytes = 0 } = this.#readings.get(key) ?? {}
    return bytes + assumedBytes + (this.#added.get(key) ?? 0)
  }

  #firstFull(accounts: readonly Account[]): Account | undefined {
    return accounts.find((account) => this.#usedBy(account) >= account.limits.storage)
  }

  #add(accounts: readonly Account[], cells: CellBatch): void {
    for (const { key } of accounts) this.#added.set(key, (this.#added.get(key) ?? 0) + cells.bytes.length)
  }

  #read(): Promise<void> {
    const { clock } = this.#host.ports
    this.#next ??= this.#latest.then(async () => {
      const restMs = this.#latestAt + REST_MS - clock.monotonic()
      if (restMs > 0) await sleep(clock, restMs, this.#signal)
      this.#next = undefined
      this.#latestAt = clock.monotonic()
      const reading = this.#measure(this.#latestAt)
      this.#latest = reading.catch(ignore)
      return reading
    })
    return this.#next
  }

  async #measure(at: number): Promise<void> {
    const quotas = Quotas.of(this.#host.catalog.current)
    const accounts = quotas.all.filter(limitsStorage).map((account) => [account.key, quotas.tablesOf(account)] as const)
    const counted = new Map(this.#added)
    const spaceOf = await this.#meter.measure([...new Set(accounts.flatMap(([, tables]) => tables))])
    this.#readings = new Map(accounts.map(([key, tables]) => [key, { at, ...spaceOf(tables) }]))
    for (const [key, bytes] of counted) {
      const since = this.#added.get(key)! - bytes
      if (since > 0) this.#added.set(key, since)
      else this.#added.delete(key)
    }
  }
}

function limitsStorage({ limits }: Account): boolean {
  return Number.isFinite(limits.storage)
}

function onlyDeletes(cells: CellBatch): boolean {
  for (let cell = 0; cell < cells.count; cell++) if (!cells.has(cell, Flag.Deleted)) return false
  return true
}
