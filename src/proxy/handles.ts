import { groupBy } from '../base/collections.js'
import { MoraineError } from '../base/errors.js'
import type { ClientPorts } from '../platform/ports.js'
import { ProxyException } from './failures.js'
import type { Session } from './sessions.js'

export interface HandleLimits {
  readonly handlesMax: number
  readonly idleMs: number
}

export interface Resource {
  /** Frees what it holds, for a client that has not. It never fails. */
  discard(): Promise<void>
}

interface Entry<T> {
  readonly id: string
  readonly resource: T
  readonly session: Session
  calls: number
  usedAt: number
  cancelTimer(): void
}

/** The scanners, or the writers, of all connections. Whoever knows a handle may use it, so it cannot be guessed. */
export class Handles<T extends Resource> {
  readonly #unknown: 'UnknownScanner' | 'UnknownWriter'
  readonly #ports: Pick<ClientPorts, 'clock' | 'random'>
  readonly #limits: HandleLimits
  readonly #entries = new Map<string, Entry<T>>()
  readonly #discards = new Set<Promise<void>>()
  #closed = false

  constructor(
    unknown: 'UnknownScanner' | 'UnknownWriter',
    ports: Pick<ClientPorts, 'clock' | 'random'>,
    limits: HandleLimits,
  ) {
    this.#unknown = unknown
    this.#ports = ports
    this.#limits = limits
  }

  /** The session stays open for as long as the handle does. */
  add(session: Session, create: () => T): string {
    if (this.#closed) throw new MoraineError('CLOSED', 'The proxy is stopping')
    if (this.#entries.size >= this.#limits.handlesMax) this.#evict()
    const { random, clock } = this.#ports
    const id = random
      .bytes(16)
      .toString('hex')
      .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
    const entry: Entry<T> = { id, resource: create(), session, calls: 0, usedAt: clock.monotonic(), cancelTimer() {} }
    session.holders++
    this.#entries.set(id, entry)
    this.#expireAfter(entry, this.#limits.idleMs)
    return id
  }

  has(id: string): boolean {
    return this.#entries.has(id)
  }

  /** A handle neither expires nor is evicted while it is in use. */
  async use<R>(id: string, work: (resource: T) => R | Promise<R>): Promise<R> {
    const entry = this.#entries.get(id)
    if (!entry) throw new ProxyException(this.#unknown, 'The handle never existed, or was closed, or has expired')
    entry.calls++
    try {
      return await work(entry.resource)
    } finally {
      entry.calls--
      entry.usedAt = this.#ports.clock.monotonic()
    }
  }

  remove(id: string): void {
    const entry = this.#entries.get(id)
    if (!entry) return
    this.#entries.delete(id)
    entry.cancelTimer()
    const discarded = entry.resource.discard().finally(() => {
      entry.session.holders--
      this.#discards.delete(discarded)
    })
    this.#discards.add(discarded)
  }

  async close(): Promise<void> {
    this.#closed = true
    for (const id of this.#entries.keys()) this.remove(id)
    await Promise.all(this.#discards)
  }

  #expireAfter(entry: Entry<T>, delayMs: number): void {
    const { clock } = this.#ports
    entry.cancelTimer = clock.after(delayMs, () => {
      const leftMs = this.#limits.idleMs - (entry.calls > 0 ? 0 : clock.monotonic() - entry.usedAt)
      if (leftMs > 0) this.#expireAfter(entry, leftMs)
      else this.remove(entry.id)
    })
  }

  /** The user with the most handles loses the one that has been idle longest, so a leak costs nobody else. */
  #evict(): void {
    const byUser = [...groupBy(this.#entries.values(), ({ session }) => session.db.user).values()]
    const most = byUser.reduce((a, b) => (b.length > a.length ? b : a))
    const [oldest] = most.filter(({ calls }) => calls === 0).sort((a, b) => a.usedAt - b.usedAt)
    if (!oldest || this.#discards.size >= this.#limits.handlesMax)
      throw new MoraineError('BUSY', `The proxy has ${this.#limits.handlesMax} such handles in use (maxHandles)`)
    this.remove(oldest.id)
  }
}
