import { MoraineError } from '../base/errors.js'
import { sleep } from '../platform/time.js'
import { listTabletServers } from '../protocol/directory-calls.js'
import { stopMasters, stopServers } from '../protocol/master-calls.js'
import type { CallOptions, Connection } from './connection.js'

const POLL_MS = 50

export interface ServerInfo {
  /** New for each start. */
  readonly id: string
  readonly name: string
  readonly stopping: boolean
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
    const named = (await this.list(options))
      .filter(({ id, name }) => id === server || name === server)
      .map(({ id }) => id)
    if (named.length === 0) throw new MoraineError('NOT_FOUND', `No tablet server named ${server} is running`)
    await this.#stop(named, options)
  }

  /** Stops every tablet server, leaving nothing to recover, and then the masters and collectors. */
  async stopAll(options?: CallOptions): Promise<void> {
    await this.#stop(
      (await this.list(options)).map(({ id }) => id),
      options,
    )
    await this.#connection.askMaster(stopMasters, {}, options)
  }

  /** The wait ends, since a server gives up flushing after `tserver.stop.timeout`. */
  async #stop(ids: readonly string[], options: CallOptions | undefined): Promise<void> {
    await this.#connection.askMaster(stopServers, { servers: ids }, options)
    while ((await this.list(options)).some(({ id, stopping }) => stopping && ids.includes(id))) {
      await sleep(this.#connection.ports.clock, POLL_MS, options?.signal)
    }
  }
}
