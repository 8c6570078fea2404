import { checkMethods, promised } from '../base/call-checks.js'
import { MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import type { RowSpan } from '../data/row-span.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import { sleep } from '../platform/time.js'
import { listCompactions, listScans, ping } from '../protocol/activity-calls.js'
import { listTabletServers } from '../protocol/directory-calls.js'
import { askEach } from '../protocol/fan-out.js'
import { stopMasters, stopServers } from '../protocol/master-calls.js'
import type { Call } from '../protocol/rpc.js'
import { publicSubject } from '../protocol/subjects.js'
import type { CallOptions, Connection } from './connection.js'
import { CALL, callOptions } from './option-checks.js'

const POLL_MS = 50

export interface ServerInfo {
  /** New for each start. */
  readonly id: string
  readonly name: string
  readonly stopping: boolean
}

interface Activity {
  /** Its name. */
  readonly server: string
  readonly table: string
  readonly tablet: RowSpan & { readonly tableId: string }
  readonly ageMs: number
  readonly iterators: readonly IteratorSetting[]
}

export interface ActiveScan extends Activity {
  readonly id: string
  readonly user: string
  /** Since its client last had a page. */
  readonly idleMs: number
  /** False while it waits for its client. */
  readonly running: boolean
  readonly ranges: number
  readonly columns: ReadonlyArray<{ readonly family: Buffer; readonly qualifier?: Buffer | undefined }>
  readonly authorizations: readonly Buffer[]
}

export interface ActiveCompaction extends Activity {
  readonly type: 'minor' | 'merge' | 'major' | 'full'
  readonly reason: 'user' | 'system'
  /** How many it has to read. For files it is an estimate. */
  readonly cells: number
  readonly inputs: readonly string[]
  readonly output: string
}

export interface ActivityOptions extends CallOptions {
  /** A name or an id. Default: all. */
  readonly server?: string | undefined
}

function named(servers: readonly ServerInfo[], server: string): ServerInfo[] {
  const found = servers.filter(({ id, name }) => id === server || name === server)
  if (found.length === 0) throw new MoraineError('NOT_FOUND', `No tablet server named ${server} is running`)
  return found
}

/** The tablet servers. */
export class Servers {
  readonly #connection: Connection

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection
  }

  async list(options?: CallOptions): Promise<ServerInfo[]> {
    return [...(await this.#connection.askDirectory(listTabletServers, {}, options))]
  }

  /** Resolves once the server, given by name or id, has handed over its tablets and ended. */
  async stop(server: string, options?: CallOptions): Promise<void> {
    await this.#stop(
      named(await this.list(options), server).map(({ id }) => id),
      options,
    )
  }

  /** One attempt. It fails unless the server, given by name or id, answers and holds its lease. */
  async ping(server: string, options: CallOptions = {}): Promise<void> {
    for (const { id } of named(await this.list(options), server))
      await this.#connection.router.rpc.call(publicSubject(id), ping, {}, options.signal)
  }

  scans(options: ActivityOptions = {}): Promise<ActiveScan[]> {
    return this.#gather(listScans, options)
  }

  /** Flushes are among them. */
  compactions(options: ActivityOptions = {}): Promise<ActiveCompaction[]> {
    return this.#gather(listCompactions, options)
  }

  /** Stops every tablet server, leaving nothing to recover, and then the masters and collectors. */
  async stopAll(options?: CallOptions): Promise<void> {
    await this.#stop(
      (await this.list(options)).map(({ id }) => id),
      options,
    )
    await this.#connection.askMaster(stopMasters, {}, options)
  }

  #gather<Item>(
    call: Call<object, readonly Item[]>,
    options: ActivityOptions,
  ): Promise<Array<Item & { server: string }>> {
    const { router } = this.#connection
    return this.#connection.persist(async (signal) => {
      const all = await router.askDirectory(listTabletServers, {}, signal)
      const servers = options.server === undefined ? all : named(all, options.server)
      const lists = await askEach(servers, async ({ id, name }) =>
        (await router.rpc.call(publicSubject(id), call, {}, signal)).map((item) => ({ ...item, server: name })),
      )
      return lists.flat()
    }, options)
  }

  /** The wait ends, since a server gives up flushing after `tserver.stop.timeout`. */
  async #stop(ids: readonly string[], options: CallOptions | undefined): Promise<void> {
    await this.#connection.askMaster(stopServers, { servers: ids }, options)
    while ((await this.list(options)).some(({ id, stopping }) => stopping && ids.includes(id))) {
      await sleep(this.#connection.ports.clock, POLL_MS, options?.signal)
    }
  }
}

const activityOptions = is.options<ActivityOptions>({ server: is.text, ...CALL })

checkMethods('servers', Servers.prototype, {
  list: promised({ options: callOptions }),
  stop: promised({ server: is.text, options: callOptions }),
  ping: promised({ server: is.text, options: callOptions }),
  scans: promised({ options: activityOptions }),
  compactions: promised({ options: activityOptions }),
  stopAll: promised({ options: callOptions }),
})
