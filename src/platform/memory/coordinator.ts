import { checkCommit } from '../checks.js'
import { CoordinatorState, lastingLease, writtenKeys } from '../coordinator-state.js'
import type { Cancel, Clock, Commit, Coordinator, CoordinatorEntry, Lease, Subscription } from '../ports.js'

export class MemoryCoordinator implements Coordinator {
  readonly #clock: Clock
  readonly #state = new CoordinatorState()
  readonly #expiries = new Map<string, { readonly ttlMs: number; readonly cancel: Cancel }>()
  readonly #leasesExpire: boolean
  #leasesGranted = 0

  /** Where the holders share the coordinator's process, expiry would only punish a pause: turn `leasesExpire` off. */
  constructor(clock: Clock, { leasesExpire = true }: { readonly leasesExpire?: boolean } = {}) {
    this.#clock = clock
    this.#leasesExpire = leasesExpire
  }

  async get(key: string): Promise<CoordinatorEntry | undefined> {
    return this.#state.get(key)
  }

  async list(prefix: string): Promise<CoordinatorEntry[]> {
    return this.#state.list(prefix)
  }

  async commit(commit: Commit): Promise<number | undefined> {
    checkCommit(commit)
    if (!this.#state.admits(commit)) return undefined
    if (writtenKeys(commit).length > 0) this.#state.apply(commit, this.#state.revision + 1)
    return this.#state.revision
  }

  async grantLease(ttlMs: number): Promise<Lease> {
    const id = (++this.#leasesGranted).toString(16).padStart(8, '0')
    this.#state.startLease(id)
    if (!this.#leasesExpire) return lastingLease(id, ttlMs)
    this.#expireAfter(id, ttlMs)
    return { id, ttlMs }
  }

  async renewLease(id: string): Promise<boolean> {
    const expiry = this.#expiries.get(id)
    if (expiry) this.#expireAfter(id, expiry.ttlMs)
    return this.#state.hasLease(id)
  }

  async leaseAlive(id: string): Promise<boolean> {
    return this.#state.hasLease(id)
  }

  async revokeLease(id: string): Promise<void> {
    this.#endLease(id)
  }

  watch(prefix: string, onChange: () => void): Subscription {
    return this.#state.watch(prefix, onChange)
  }

  #expireAfter(id: string, ttlMs: number): void {
    this.#expiries.get(id)?.cancel()
    this.#expiries.set(id, { ttlMs, cancel: this.#clock.after(ttlMs, () => this.#endLease(id)) })
  }

  #endLease(id: string): void {
    this.#expiries.get(id)?.cancel()
    this.#expiries.delete(id)
    this.#state.endLease(id)
  }
}
