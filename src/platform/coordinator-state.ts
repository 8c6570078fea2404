import { checkKey, leaseEnded } from './checks.js'
import { Listeners } from './listeners.js'
import type { Commit, CoordinatorEntry, Lease, Subscription } from './ports.js'

interface StoredEntry extends CoordinatorEntry {
  readonly lease: string | undefined
}

const DAY_MS: number = 24 * 60 * 60 * 1000

/** A lease that never expires. Its long term keeps the holder from giving up by itself after a pause. */
export function lastingLease(id: string, ttlMs: number): Lease {
  return { id, ttlMs: Math.max(ttlMs, DAY_MS) }
}

export function writtenKeys({ puts = [], deletes = [] }: Commit): string[] {
  return [...puts.map((put) => put.key), ...deletes]
}

/** The keys, leases and watches of an in-process coordinator. Time and durability are its owner's business. */
export class CoordinatorState {
  readonly #entries = new Map<string, StoredEntry>()
  readonly #leases = new Set<string>()
  readonly #watchers = new Listeners<void>()
  /** An empty store is at 1, so that a commit without writes also gives a revision above 0. */
  #revision = 1

  get revision(): number {
    return this.#revision
  }

  get(key: string): CoordinatorEntry | undefined {
    checkKey(key)
    const entry = this.#entries.get(key)
    return entry && copyOf(entry)
  }

  list(prefix: string): CoordinatorEntry[] {
    const found: CoordinatorEntry[] = []
    for (const entry of this.#entries.values()) if (entry.key.startsWith(prefix)) found.push(copyOf(entry))
    return found.sort((left, right) => (left.key < right.key ? -1 : 1))
  }

  /** The entries that outlive every lease. Their values must not be changed. */
  unleased(): CoordinatorEntry[] {
    return [...this.#entries.values()].filter((entry) => entry.lease === undefined)
  }

  /** Whether the conditions hold. If they do, a put under an ended lease throws FENCED. */
  admits({ conditions = [], puts = [] }: Commit): boolean {
    if (!conditions.every(({ key, revision }) => (this.#entries.get(key)?.revision ?? 0) === revision)) return false
    for (const { lease } of puts) if (lease !== undefined && !this.#leases.has(lease)) throw leaseEnded(lease)
    return true
  }

  apply(commit: Commit, revision: number): void {
    for (const { key, value, lease } of commit.puts ?? []) {
      this.#entries.set(key, { key, value: Buffer.from(value), revision, lease })
    }
    for (const key of commit.deletes ?? []) this.#entries.delete(key)
    this.#revision = Math.max(this.#revision, revision)
    const keys = writtenKeys(commit)
    this.#watchers.notify((prefix) => keys.some((key) => key.startsWith(prefix)))
  }

  startLease(id: string): void {
    this.#leases.add(id)
  }

  hasLease(id: string): boolean {
    return this.#leases.has(id)
  }

  endLease(id: string): void {
    if (!this.#leases.delete(id)) return
    const deletes = [...this.#entries.values()].filter((entry) => entry.lease === id).map((entry) => entry.key)
    // A deleted key shows no revision, so none is spent and nothing needs storing.
    this.apply({ deletes }, this.#revision)
  }

  watch(prefix: string, onChange: () => void): Subscription {
    return this.#watchers.add(prefix, onChange)
  }
}

function copyOf({ key, value, revision }: StoredEntry): CoordinatorEntry {
  return { key, value: Buffer.from(value), revision }
}
