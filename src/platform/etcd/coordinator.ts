import type { Etcd3, IKeyValue, IRequestOp } from 'etcd3'
import { hasCode, invalidArgument, MoraineError } from '../../base/errors.js'
import { checkCommit, checkKey } from '../checks.js'
import { checkInstanceName, type EtcdSettings } from '../cluster/settings.js'
import type { Clock, Commit, Coordinator, CoordinatorEntry, Lease, Subscription } from '../ports.js'
import { retry } from '../retry.js'
import { type CallOptions, type EtcdCall, EtcdEndpoints, isOutage } from './endpoints.js'
import { type KeyRange, keepWatching } from './watch.js'

export interface CoordinatorSettings extends EtcdSettings {
  readonly instance: string
  /** How long a call other than a commit keeps trying. */
  readonly retryMs?: number
}

const RETRY_MS = 5000
const ATTEMPT_TIMEOUT_MS = 2000
const PAGE_TIMEOUT_MS = 5000
/** Above the 7 s after which etcd gives a proposal up by default. */
const COMMIT_TIMEOUT_MS = 10_000
const PAGE_KEYS_MAX = 256

/** The coordinator on etcd, with every key under `/moraine/<instance>/`. It connects on first use. */
export class EtcdCoordinator implements Coordinator {
  readonly #endpoints: EtcdEndpoints
  readonly #clock: Clock
  readonly #root: string
  readonly #retryMs: number
  readonly #watches = new Set<Subscription>()
  #closed = false

  constructor(settings: CoordinatorSettings, clock: Clock) {
    checkInstanceName(settings.instance)
    this.#endpoints = new EtcdEndpoints(settings, clock)
    this.#clock = clock
    this.#root = `/moraine/${settings.instance}/`
    this.#retryMs = settings.retryMs ?? RETRY_MS
  }

  async get(key: string): Promise<CoordinatorEntry | undefined> {
    checkKey(key)
    const { kvs } = await this.#repeatable((client, options) => client.kv.range({ key: this.#key(key) }, options))
    return kvs[0] && this.#entry(kvs[0])
  }

  list(prefix: string): Promise<CoordinatorEntry[]> {
    // If a compaction takes the first page's revision away, the whole list starts again.
    return this.#retry(async () => {
      const entries: CoordinatorEntry[] = []
      let request = { ...this.#range(prefix), limit: PAGE_KEYS_MAX, revision: '0' }
      for (;;) {
        const asked = request
        const page = await this.#endpoints.ask(PAGE_TIMEOUT_MS, (client, options) => client.kv.range(asked, options))
        for (const stored of page.kvs) entries.push(this.#entry(stored))
        if (!page.more) return entries
        const revision = request.revision === '0' ? page.header.revision : request.revision
        request = { ...request, revision, key: Buffer.concat([page.kvs.at(-1)!.key, Buffer.of(0)]) }
      }
    })
  }

  async commit(commit: Commit): Promise<number | undefined> {
    checkCommit(commit)
    const { conditions = [], puts = [], deletes = [] } = commit
    const compare = conditions.map(({ key, revision }) => ({
      key: this.#key(key),
      target: 'Mod' as const,
      result: 'Equal' as const,
      mod_revision: revision,
    }))
    const success: IRequestOp[] = [
      ...puts.map(({ key, value, lease }) => ({
        request_put: { key: this.#key(key), value, lease: lease === undefined ? 0 : checkedLease(lease) },
      })),
      ...deletes.map((key) => ({ request_delete_range: { key: this.#key(key) } })),
    ]
    // etcd judges a transaction without operations on one member's own state, which may be stale.
    if (success.length === 0) success.push({ request_range: { key: this.#key(''), count_only: true } })
    const { succeeded, header } = await this.#endpoints.call(COMMIT_TIMEOUT_MS, (client, options) =>
      client.kv.txn({ compare, success }, options),
    )
    return succeeded ? Number(header.revision) : undefined
  }

  /** A lease that a lost or late answer leaves behind holds no keys, and expires. */
  async grantLease(ttlMs: number): Promise<Lease> {
    const request = { TTL: Math.ceil(ttlMs / 1000) }
    const granted = await this.#repeatable((client, options) => client.leaseClient.leaseGrant(request, options))
    return { id: granted.ID, ttlMs: Number(granted.TTL) * 1000 }
  }

  async renewLease(id: string): Promise<boolean> {
    checkedLease(id)
    return this.#repeatable(async (client, options) => {
      // A leader that was deposed while paused or cut off would renew the lease in its own memory alone.
      await this.#catchUp(client, options)
      if (await keepAlive(client, id, options)) return true
      if (!(await this.#leaseExists(client, id, options))) return false
      throw new MoraineError('UNAVAILABLE', `etcd would not renew the lease ${id}, but has not ended it`)
    })
  }

  async leaseAlive(id: string): Promise<boolean> {
    checkedLease(id)
    return this.#repeatable((client, options) => this.#leaseExists(client, id, options))
  }

  async revokeLease(id: string): Promise<void> {
    const request = { ID: checkedLease(id) }
    try {
      await this.#repeatable((client, options) => client.leaseClient.leaseRevoke(request, options))
    } catch (error) {
      if (!hasCode(error, 'FENCED')) throw error
    }
  }

  watch(prefix: string, onChange: () => void): Subscription {
    const stop = new AbortController()
    const watch: Subscription = {
      close: () => {
        this.#watches.delete(watch)
        stop.abort()
      },
    }
    if (this.#closed) return watch
    this.#watches.add(watch)
    void keepWatching(this.#endpoints, this.#clock, this.#range(prefix), onChange, stop.signal)
    return watch
  }

  close(): void {
    this.#closed = true
    for (const watch of this.#watches) watch.close()
    this.#endpoints.close()
  }

  /** The time left proves nothing: a new leader renews even a lease that has run out, until it is revoked. */
  async #leaseExists(client: Etcd3, id: string, options: CallOptions): Promise<boolean> {
    await this.#catchUp(client, options)
    return Number((await client.leaseClient.leaseTimeToLive({ ID: id }, options)).grantedTTL) > 0
  }

  /** A linearizable read, after which the member knows its true leader and every lease granted so far. */
  async #catchUp(client: Etcd3, options: CallOptions): Promise<void> {
    await client.kv.range({ key: this.#key(''), count_only: true }, options)
  }

  #repeatable<T>(call: EtcdCall<T>): Promise<T> {
    return this.#retry(() => this.#endpoints.ask(ATTEMPT_TIMEOUT_MS, call))
  }

  #retry<T>(attempt: () => Promise<T>): Promise<T> {
    return retry(this.#clock, { timeoutMs: this.#retryMs, when: isOutage }, attempt)
  }

  #key(key: string): Buffer {
    return Buffer.from(this.#root + key)
  }

  /** Keys are printable ASCII, so all of them sort before this end. */
  #range(prefix: string): KeyRange {
    return { key: this.#key(prefix), range_end: this.#key(`${prefix}\x7f`) }
  }

  #entry({ key, value, mod_revision }: IKeyValue): CoordinatorEntry {
    return { key: key.toString('utf8', this.#root.length), value, revision: Number(mod_revision) }
  }
}

/** The client would turn anything else into some number, perhaps 0, which means no lease. */
function checkedLease(id: string): string {
  if (/^[1-9]\d{0,18}$/.test(id)) return id
  throw invalidArgument(`${JSON.stringify(id)} is not the id of an etcd lease`)
}

/** One renewal on a stream of its own, so that the answer can only be to this request. */
async function keepAlive(client: Etcd3, id: string, options: CallOptions): Promise<boolean> {
  const stream = await client.leaseClient.leaseKeepAlive(options)
  return new Promise<boolean>((resolve, reject) => {
    stream.on('data', (response) => resolve(Number(response.TTL) > 0))
    stream.on('error', reject)
    stream.on('end', () => reject(new Error('the renewal got no answer')))
    stream.write({ ID: id })
    stream.end()
  })
}
