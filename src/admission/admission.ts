import { ignore } from '../base/async.js'
import { MoraineError } from '../base/errors.js'
import { Refusal } from '../base/refusal.js'
import type { Catalog } from '../metadata/catalog.js'
import { levelOf } from '../metadata/extent.js'
import { type Account, Quotas } from '../metadata/quotas.js'
import type { LaneId, Ticket } from '../platform/fair-queue.js'
import type { Clock, Telemetry } from '../platform/ports.js'
import type { Caller } from '../security/caller.js'
import { type Demand, demandOf } from './demand.js'
import { type Charge, Ledger, type Usage } from './ledger.js'
import { LoadGate } from './load-gate.js'
import type { OpenScans } from './scan-gate.js'
import { ScanTurns } from './scan-turns.js'

/** With the second that a handler may take, it stays well within the time for which any client awaits a reply. */
const WAIT_MS_MAX = 500
/** They only free what the server holds, and refusing them would cost as much. */
const ALWAYS_ADMITTED: readonly string[] = ['closeScan', 'withdraw']

export interface Arrival {
  readonly call: string
  readonly caller: Caller
  readonly request: unknown
  readonly bytes: number
  /** If it has been refused before: the name that its caller has given this try. */
  readonly retry: string | undefined
  /** It has been refused for so long that its caller would soon fail. A scan then starts, however many others have. */
  readonly overdue?: boolean | undefined
}

/** The right to run one request. */
export interface Permit extends Charge {
  /** Leaves the load gate early. The quotas are charged when it is settled, as ever. */
  readonly stepAside: () => void
}

const FREE: Permit = { waited: false, settle: ignore, stepAside: ignore }
const NO_SCANS: OpenScans = { find: () => undefined, keep: ignore, drop: ignore }

/**
 * Decides when a server process works on a user's request: once the quotas of the user and of the table's namespace
 * allow it, and the server has room. Each user has one lane for data and one for control traffic. Requests of servers
 * pass unasked, since flushes, splits and recovery are what ends an overload.
 */
export class Admission {
  readonly #clock: Clock
  readonly #telemetry: Telemetry
  readonly #signal: AbortSignal
  readonly #load: LoadGate
  readonly #turns: ScanTurns
  readonly #ledgers = new Map<string, Ledger>()
  /** Of the retries that wait, by their caller and name. */
  readonly #withdrawals = new Map<string, { run(): void }>()
  #scans = NO_SCANS
  #quotas: { readonly catalog: Catalog; readonly accounts: Quotas } | undefined

  constructor({ clock, telemetry }: { readonly clock: Clock; readonly telemetry: Telemetry }, signal: AbortSignal) {
    this.#clock = clock
    this.#telemetry = telemetry
    this.#signal = signal
    this.#load = new LoadGate({ clock, telemetry })
    this.#turns = new ScanTurns({ clock, telemetry })
    signal.addEventListener('abort', () => this.#close(), { once: true })
  }

  /** For a server that has scans, before it serves. */
  watchScans(scans: OpenScans): void {
    this.#scans = scans
  }

  /** By `Account.key`. */
  usage(): Record<string, Usage> {
    return Object.fromEntries([...this.#ledgers].map(([key, { usage }]) => [key, usage]))
  }

  /** The clock by which a scan is to pace itself, so that it shares the processor with other users' scans. */
  clockForScan(caller: Caller, tableId: string): Pick<Clock, 'monotonic' | 'yield'> {
    return caller.isServer ? this.#clock : this.#turns.clockFor(laneOf(caller, levelOf(tableId) === 'user'))
  }

  /** Gives a promise only for a scan, a quota or a queue. It rejects with a `Refusal`. */
  admit(arrival: Arrival): Permit | Promise<Permit> {
    const { call, caller, request } = arrival
    if (caller.isServer || ALWAYS_ADMITTED.includes(call)) return FREE
    const demand = demandOf(request, caller, this.#scans)
    const lane = laneOf(caller, demand.tableIds.length > 0)
    const accounts = this.#accountsFor(caller, demand)
    return (!accounts && this.#enter(lane, demand)) || this.#queue(arrival, demand, lane, accounts ?? [])
  }

  /** Undefined where `admit` would give a promise. The request has then been charged nothing. */
  admitNow(caller: Caller, request: unknown): Permit | undefined {
    const demand = demandOf(request, caller, this.#scans)
    return this.#accountsFor(caller, demand)
      ? undefined
      : this.#enter(laneOf(caller, demand.tableIds.length > 0), demand)
  }

  #enter(lane: LaneId, { opensScan }: Demand): Permit | undefined {
    return !opensScan && this.#load.tryEnter(lane) ? this.#place(lane, false) : undefined
  }

  #place(lane: LaneId, waited: boolean): Permit {
    let isInside = true
    const leave = (): void => {
      if (isInside) this.#load.leave(lane)
      isInside = false
    }
    return { waited, settle: leave, stepAside: leave }
  }

  /** Takes a retry out of its queue, if it is in one. It is retries whose callers have waited longest, and are about to give up. */
  withdraw(caller: Caller, retry: string): void {
    this.#withdrawals.get(`${caller.id} ${retry}`)?.run()
    for (const gate of [this.#load, this.#turns]) gate.noteGivingUp(laneOf(caller, true))
  }

  async #queue(arrival: Arrival, demand: Demand, lane: LaneId, accounts: readonly Account[]): Promise<Permit> {
    const { caller, retry, bytes } = arrival
    const standing = demand.session !== undefined ? 'continues' : retry ? 'returns' : 'new'
    const withdrawal = retry ? { run: ignore } : undefined
    if (withdrawal) this.#withdrawals.set(`${caller.id} ${retry}`, withdrawal)
    const ticket: Ticket = { lane, standing, bytes, withdrawal, until: this.#clock.monotonic() + WAIT_MS_MAX }
    const charges: Charge[] = []
    const settle: Permit['settle'] = (replyBytes, session) => {
      for (const charge of charges) charge.settle(replyBytes, session)
    }
    try {
      for (const account of accounts) {
        charges.push(await this.#ledgerOf(account).charge(arrival.call, demand, ticket))
        this.#requireOpen()
      }
      if (demand.opensScan && !arrival.overdue) {
        const started = this.#turns.tryStart(lane)
        charges.push({ waited: !started, settle: started ?? (await this.#turns.wait(ticket)) })
        this.#requireOpen()
      }
      const waited = !this.#load.tryEnter(lane)
      if (waited) this.#telemetry.probe('request queued')
      if (waited) await this.#load.wait(ticket)
      const place = this.#place(lane, waited)
      charges.push(place)
      return { waited: charges.some((charge) => charge.waited), settle, stepAside: place.stepAside }
    } catch (error) {
      settle(0, undefined)
      if (demand.session !== undefined) this.#scans.keep(demand.session)
      if (error instanceof Refusal) this.#telemetry.metrics?.add(error.overQuota ? 'quotaRefusals' : 'loadRefusals')
      if (error instanceof Refusal && error.overQuota) this.#telemetry.probe('request over a quota')
      throw error
    } finally {
      if (withdrawal) this.#withdrawals.delete(`${caller.id} ${retry}`)
    }
  }

  /** Undefined if no quota applies. The user comes first, so that what they are refused costs their namespace nothing. */
  #accountsFor({ id, catalog }: Caller, { tableIds }: Demand): Account[] | undefined {
    const quotas = this.#quotasIn(catalog)
    if (quotas.all.length === 0) return undefined
    const namespaces = tableIds.map((tableId) => quotas.ofNamespace(catalog.tables.get(tableId)?.namespaceId))
    const accounts = [...new Set([quotas.ofUser(id), ...namespaces])].filter((account) => account !== undefined)
    return accounts.length > 0 ? accounts : undefined
  }

  #quotasIn(catalog: Catalog): Quotas {
    if (this.#quotas && catalog.revision <= this.#quotas.catalog.revision) return this.#quotas.accounts
    const accounts = Quotas.of(catalog)
    this.#quotas = { catalog, accounts }
    const current = new Map(accounts.all.map((account) => [account.key, account]))
    for (const [key, ledger] of this.#ledgers) {
      ledger.account = current.get(key) ?? ledger.account
      if (current.has(key)) continue
      ledger.close(new Refusal('The quota has been lifted', 0, true))
      this.#ledgers.delete(key)
    }
    return accounts
  }

  #ledgerOf(account: Account): Ledger {
    const ledger = this.#ledgers.get(account.key) ?? new Ledger(this.#clock, this.#scans, account)
    this.#ledgers.set(account.key, ledger)
    return ledger
  }

  #requireOpen(): void {
    if (this.#signal.aborted) throw serverStopped()
  }

  #close(): void {
    this.#load.close(serverStopped())
    this.#turns.close(serverStopped())
    for (const ledger of this.#ledgers.values()) ledger.close(serverStopped())
  }
}

function laneOf({ id }: Caller, isData: boolean): LaneId {
  return 2 * id + (isData ? 0 : 1)
}

export function serverStopped(): MoraineError {
  return new MoraineError('NOT_SERVING', 'The server has stopped')
}
