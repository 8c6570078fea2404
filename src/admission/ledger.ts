import type { MoraineError } from '../base/errors.js'
import { type Account, describeAccount } from '../metadata/quotas.js'
import type { Ticket } from '../platform/fair-queue.js'
import type { Clock } from '../platform/ports.js'
import type { Demand } from './demand.js'
import { RateGate } from './rate-gate.js'
import { type OpenScans, ScanGate } from './scan-gate.js'

/** Control traffic is held to rates of its own, never below these, so a user's data cannot starve their look-ups. */
const CONTROL_REQUESTS_MIN = 200
const CONTROL_BYTES_MIN: number = 4 * 1024 * 1024

/** What an account has used of one server's incarnation. */
export interface Usage {
  requests: number
  bytes: number
  /** How often a request had to wait, or was sent away to come back. */
  slowed: number
  /** Open now. They are counted only while they have a limit. */
  scans: number
}

/** What one request owes to one account. */
export interface Charge {
  readonly waited: boolean
  /** Call it once, when the request has ended in any way. `session` is the scan that it leaves open. */
  settle(replyBytes: number, session: string | undefined): void
}

/** One account at one server: its gates, and what has passed them. */
export class Ledger {
  readonly #usage = { requests: 0, bytes: 0, slowed: 0 }
  account: Account
  readonly #data: RateGate
  readonly #control: RateGate
  readonly #scans: ScanGate
  /** The size of the last reply to each call. It is charged in advance, or else many pages would pass on one balance. */
  readonly #replyBytes = new Map<string, number>()

  constructor(clock: Clock, scans: OpenScans, account: Account) {
    this.account = account
    const describe = (): string => describeAccount(this.account)
    this.#data = new RateGate(clock, describe)
    this.#control = new RateGate(clock, describe)
    this.#scans = new ScanGate(clock, scans, describe)
  }

  get usage(): Usage {
    return { ...this.#usage, scans: this.#scans.count() }
  }

  /** Resolves once the account's quotas let the request go on. Rejects with a refusal. */
  async charge(call: string, { tableIds, opensScan }: Demand, ticket: Ticket): Promise<Charge> {
    const { limits } = this.account
    const isData = tableIds.length > 0
    const gate = isData ? this.#data : this.#control
    const rates = isData
      ? limits
      : { requests: Math.max(CONTROL_REQUESTS_MIN, limits.requests), bytes: Math.max(CONTROL_BYTES_MIN, limits.bytes) }
    const advance = isData ? Math.min(this.#replyBytes.get(call) ?? 0, limits.bytes) : 0
    const takesPlace = opensScan && Number.isFinite(limits.scans)
    let hasPlace = false
    let waited = false
    try {
      const place = takesPlace ? this.#scans.enter(limits.scans, ticket) : undefined
      if (place) await place
      hasPlace = takesPlace
      const turn = gate.pass(rates, { ...ticket, replyBytes: advance })
      if (turn) await turn
      waited = place !== undefined || turn !== undefined
    } catch (error) {
      if (hasPlace) this.#scans.opened(undefined)
      this.#usage.slowed++
      throw error
    }
    if (waited) this.#usage.slowed++
    const settle: Charge['settle'] = (replyBytes, session) => {
      gate.chargeBytes(replyBytes - advance)
      if (!isData) return
      this.#replyBytes.set(call, replyBytes)
      this.#usage.requests++
      this.#usage.bytes += ticket.bytes + replyBytes
      if (hasPlace) this.#scans.opened(session)
      this.#scans.wake()
    }
    return { waited, settle }
  }

  close(error: MoraineError): void {
    for (const gate of [this.#data, this.#control, this.#scans]) gate.close(error)
  }
}
