import { Admission } from '../admission/admission.js'
import { type Deferred, deferred, ignore } from '../base/async.js'
import type { Properties } from '../base/codec.js'
import { isTransient, MoraineError, toMoraineError } from '../base/errors.js'
import { Configuration } from '../config/configuration.js'
import type { Catalog } from '../metadata/catalog.js'
import { CatalogStore } from '../metadata/catalog-store.js'
import {
  leaseHoldersPrefix,
  lockKey,
  type Member,
  memberCodec,
  memberId,
  membersPrefix,
  type Role,
} from '../metadata/members.js'
import type { Cancel, Condition, Lease, ServerPorts } from '../platform/ports.js'
import { retry } from '../platform/retry.js'
import { sleep, within } from '../platform/time.js'
import { Broadcasts } from '../protocol/broadcasts.js'
import type { Handler } from '../protocol/handler.js'
import { serveCalls } from '../protocol/serve.js'
import { closeOnAbort } from '../protocol/subscriptions.js'
import { type Credentials, serverCredentials } from '../security/credentials.js'
import { Gatekeeper } from '../security/gatekeeper.js'
import type { InstanceSecret } from '../security/secret.js'
import type { CompactionThreads } from '../tablet/compaction-job.js'

const RENEWALS_PER_LEASE = 5
const RENEWAL_RETRY_MS = 100
/** Allows for this process's clock running slower than the coordinator's. */
const TRUSTED_SHARE_OF_LEASE = 0.95
const REVOKE_TIMEOUT_MS = 5000
const CAMPAIGN_INTERVAL_MS = 500

export interface ProcessOptions {
  /** Letters, digits, `-` and `_`. Tablets prefer the server that last had them, by this name. */
  readonly name: string
  readonly ports: ServerPorts
  readonly site: Properties
  readonly secret: InstanceSecret
  /** For a tablet server. Without them, it flushes and compacts on the event loop. */
  readonly threads?: CompactionThreads
  /** Runs for each incarnation once it has an id, before the others can see it. */
  onJoin?(membership: Membership): Promise<void>
}

/**
 * One incarnation's standing in the cluster. It trusts its lease only until a deadline on its own monotonic clock,
 * counted from when the last confirmed renewal was sent. Each renewal also brings the catalog up to date, so a
 * process that is still serving never works from a catalog older than one lease.
 */
export class Membership {
  readonly catalog: CatalogStore
  readonly gatekeeper: Gatekeeper
  readonly admission: Admission
  readonly credentials: Credentials
  readonly broadcasts: Broadcasts
  readonly #role: Role
  readonly #options: ProcessOptions
  readonly #signal: AbortSignal
  readonly #failed: Deferred<never> = deferred()
  #failure: MoraineError | undefined
  #lease: Lease | undefined
  #deadline: number = Number.NEGATIVE_INFINITY
  #cancelExpiry: Cancel = ignore
  #lock: Condition | undefined
  #joined = false

  constructor(role: Role, options: ProcessOptions, signal: AbortSignal) {
    const { ports, site, secret } = options
    this.catalog = new CatalogStore(ports.coordinator, site)
    this.gatekeeper = new Gatekeeper(ports, this.catalog, secret, site)
    this.admission = new Admission(ports, signal)
    this.credentials = serverCredentials(secret)
    this.broadcasts = new Broadcasts(ports.bus, secret, signal)
    this.#role = role
    this.#options = options
    this.#signal = signal
    signal.addEventListener('abort', () => this.#cancelExpiry(), { once: true })
  }

  get id(): string {
    return memberId(this.#options.name, this.#lease!.id)
  }

  /** It has joined, and can still trust its lease. */
  get isActive(): boolean {
    const isLeased = this.#options.ports.clock.monotonic() < this.#deadline
    return this.#joined && isLeased && !this.#failure && !this.#signal.aborted
  }

  /** Rejects when the incarnation must end. */
  get failed(): Promise<never> {
    return this.#failed.promise
  }

  fail(cause: unknown): void {
    this.#failure ??= toMoraineError(cause)
    this.#failed.reject(this.#failure)
  }

  /** Once this has thrown for a process that had joined, it always will. */
  requireAlive(): void {
    if (this.#deadline > Number.NEGATIVE_INFINITY && this.#options.ports.clock.monotonic() >= this.#deadline)
      this.#expire()
    if (this.#failure || this.#signal.aborted)
      throw new MoraineError('NOT_SERVING', 'The server has lost its lease or stopped')
  }

  /** Takes a lease, lets `prepare` get ready under the new id, and only then shows itself to the others. */
  async join(prepare: () => Promise<void>): Promise<void> {
    const { clock, coordinator } = this.#options.ports
    await this.#readCatalog()
    const sentAt = clock.monotonic()
    this.#lease = await coordinator.grantLease(new Configuration(this.#options.site).get('instance.lease'))
    this.requireAlive()
    this.#extend(sentAt)
    let registered = false
    this.#keepRenewing(() => registered).catch((error: unknown) => this.fail(error))
    await prepare()
    await this.#options.onJoin?.(this)
    await this.register()
    registered = true
    // An edit made before the registration was not announced to this process.
    await this.#readCatalog()
    this.#joined = true
  }

  /** Callers are judged by the coordinator's catalog, or by this process's `copy` if it is told of every edit. */
  serve(subject: string, handlers: readonly Handler[], judgeBy: 'coordinator' | 'copy' = 'coordinator'): Promise<void> {
    const catalogNow = (): Catalog | Promise<Catalog> => {
      if (judgeBy === 'coordinator' || !this.#joined) return this.catalog.read()
      this.requireAlive()
      return this.catalog.current
    }
    return serveCalls(
      { ...this.#options.ports, gatekeeper: this.gatekeeper, admission: this.admission, catalogNow },
      subject,
      handlers,
      this.#signal,
    )
  }

  async register(draining?: Member['draining']): Promise<void> {
    const { clock, coordinator } = this.#options.ports
    const keys = [this.#memberKey(), leaseHoldersPrefix(this.#role) + this.id]
    const puts = keys.map((key) => ({ key, value: this.#record(draining), lease: this.#lease!.id }))
    const policy = { timeoutMs: REVOKE_TIMEOUT_MS, signal: this.#signal }
    await retry(clock, policy, () => coordinator.commit({ puts }))
  }

  /** Waits until this process holds its role's lock. Every write that it then makes must carry the condition. */
  async campaign(signal: AbortSignal): Promise<Condition> {
    const { clock, coordinator } = this.#options.ports
    const key = lockKey(this.#role)
    let changed = deferred()
    const watch = coordinator.watch(key, () => changed.resolve())
    closeOnAbort(watch, signal)
    while (!this.#lock) {
      changed = deferred()
      await retry(clock, { timeoutMs: Number.POSITIVE_INFINITY, signal }, () => this.#tryLock(key))
      if (!this.#lock) await within(clock, CAMPAIGN_INTERVAL_MS, changed.promise, ignore)
    }
    watch.close()
    return this.#lock
  }

  /** Call it only once nothing is served any more: it lets the others take over at once. */
  async leave(): Promise<void> {
    const { clock, coordinator } = this.#options.ports
    const lease = this.#lease
    if (lease)
      await retry(clock, { timeoutMs: REVOKE_TIMEOUT_MS }, () => coordinator.revokeLease(lease.id)).catch(ignore)
  }

  async #readCatalog(): Promise<void> {
    this.#options.secret.requireMatch((await this.catalog.read()).system)
  }

  async #tryLock(key: string): Promise<void> {
    const { coordinator } = this.#options.ports
    const holder = await coordinator.get(key)
    // An earlier attempt may have won without hearing of it.
    if (holder && memberCodec.decode(holder.value).id === this.id) this.#lock = { key, revision: holder.revision }
    if (holder) return
    const puts = [{ key, value: this.#record(), lease: this.#lease!.id }]
    const revision = await coordinator.commit({ conditions: [{ key, revision: 0 }], puts })
    if (revision !== undefined) this.#lock = { key, revision }
  }

  async #keepRenewing(isRegistered: () => boolean): Promise<void> {
    const { clock } = this.#options.ports
    const intervalMs = this.#lease!.ttlMs / RENEWALS_PER_LEASE
    for (let renewed = true; ; ) {
      await sleep(clock, renewed ? intervalMs : Math.min(intervalMs, RENEWAL_RETRY_MS), this.#signal)
      this.requireAlive()
      const renewal = this.#renew(isRegistered()).then(
        () => true,
        (error: unknown) => {
          if (!isTransient(error)) this.fail(error)
          return false
        },
      )
      // One call that hangs must not use up the lease.
      renewed = await within(clock, intervalMs, renewal, () => false)
    }
  }

  async #renew(registered: boolean): Promise<void> {
    const { clock, coordinator } = this.#options.ports
    const sentAt = clock.monotonic()
    const lock = this.#lock
    const [renewed, member, lockEntry] = await Promise.all([
      coordinator.renewLease(this.#lease!.id),
      registered ? coordinator.get(this.#memberKey()) : true,
      lock && coordinator.get(lock.key),
      this.#readCatalog(),
    ])
    if (!renewed) this.#expire()
    else if (!member || lockEntry?.revision !== lock?.revision)
      this.fail(new MoraineError('FENCED', 'Its lock was removed'))
    this.requireAlive()
    this.#extend(sentAt)
  }

  #extend(sentAt: number): void {
    const { clock } = this.#options.ports
    this.#deadline = Math.max(this.#deadline, sentAt + this.#lease!.ttlMs * TRUSTED_SHARE_OF_LEASE)
    this.#cancelExpiry()
    this.#cancelExpiry = clock.after(Math.max(0, this.#deadline - clock.monotonic()), () => this.#expire())
  }

  #expire(): void {
    if (!this.#failure) this.#options.ports.telemetry.probe('lease lost')
    this.fail(new MoraineError('FENCED', 'Its lease ran out'))
  }

  #memberKey(): string {
    return membersPrefix(this.#role) + this.id
  }

  #record(draining?: Member['draining']): Buffer {
    return memberCodec.encode({ id: this.id, leaseMs: this.#lease!.ttlMs, draining })
  }
}
