import { MoraineError } from '../base/errors.js'
import { listTabletServers } from '../protocol/directory-calls.js'
import type { RpcClient } from '../protocol/rpc.js'
import { TabletLocation } from './location-cache.js'
import type { Locator } from './locator.js'
import type { Router } from './router.js'

/** An offline tablet has no server, and any can read its files. They take turns. */
export class OfflineLocator implements Locator {
  readonly rpc: RpcClient
  readonly #router: Router
  readonly #cached = new WeakMap<TabletLocation, TabletLocation>()
  #servers: readonly string[] = []
  #turn: number

  constructor(router: Router) {
    this.rpc = router.rpc
    this.#router = router
    // Workers that each read one tablet must not all start with the same server.
    this.#turn = router.ports.random.bytes(2).readUInt16BE()
  }

  async locate(tableId: string, row: Buffer, signal: AbortSignal | undefined): Promise<TabletLocation> {
    const cached = await this.#router.locate(tableId, row, signal)
    if (this.#servers.length === 0)
      this.#servers = (await this.#router.askDirectory(listTabletServers, {}, signal)).map(({ id }) => id)
    const location = new TabletLocation(cached.extent, this.#servers[this.#turn++ % this.#servers.length])
    this.#cached.set(location, cached)
    return location
  }

  forget(location: TabletLocation): void {
    this.#servers = []
    this.#router.forget(this.#cached.get(location) ?? location)
  }

  explainUnhosted(): Promise<never> {
    return Promise.reject(new MoraineError('NOT_SERVING', 'No tablet server is running'))
  }
}
