import type { ClientPorts } from '../platform/ports.js'
import type { RpcClient } from '../protocol/rpc.js'
import type { TabletLocation } from './location-cache.js'
import type { ServerTimes } from './server-times.js'

/** What scans and writes need in order to find tablets. Finding one takes a scan in turn, hence the interface. */
export interface Locator {
  readonly rpc: RpcClient
  /** From the cache if it can be, so possibly out of date. */
  locate(tableId: string, row: Buffer, signal: AbortSignal | undefined): Promise<TabletLocation>
  forget(location: TabletLocation): void
  /** For a tablet without a server: fails for good if its table is offline or gone, and otherwise with NOT_SERVING. */
  explainUnhosted(location: TabletLocation, signal: AbortSignal | undefined): Promise<never>
}

export interface WriteLocator extends Locator {
  readonly ports: ClientPorts
  readonly times: ServerTimes
}
