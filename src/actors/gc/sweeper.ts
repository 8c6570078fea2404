import { mapConcurrently } from '../../base/async.js'
import { MoraineError, throwIfAborted } from '../../base/errors.js'
import type { CatalogStore } from '../../metadata/catalog-store.js'
import { tableDirectories } from '../../metadata/file-paths.js'
import { isDead } from '../../metadata/members.js'
import type { Condition, ServerPorts } from '../../platform/ports.js'
import { RpcClient } from '../../protocol/rpc.js'
import { MetadataStore } from '../../routing/metadata-store.js'
import { Router } from '../../routing/router.js'
import type { Credentials } from '../../security/credentials.js'
import { type CensusSources, takeCensus } from './census.js'

const DELETES_AT_ONCE = 16

export interface SweepResult {
  readonly files: number
  readonly logs: number
}

/**
 * Mark and sweep: lists what is stored, then finds what is needed, and deletes the rest. No marker has to be written
 * when a file falls out of use, so no crash can leak one. Names are never reused, so garbage stays garbage.
 */
export class Sweeper {
  readonly #sources: CensusSources
  readonly #signal: AbortSignal
  /** An upload seen a round ago began before this round's census, which therefore knows if it is still wanted. */
  #earlierUploads: ReadonlySet<string> = new Set()

  constructor(ports: ServerPorts, catalog: CatalogStore, credentials: Credentials, signal: AbortSignal) {
    const router = new Router(ports, new RpcClient(ports.bus, credentials))
    this.#sources = { ports, catalog, rpc: router.rpc, metadata: new MetadataStore(router, ports.coordinator, signal) }
    this.#signal = signal
  }

  async sweep(guard: readonly Condition[]): Promise<SweepResult> {
    const { coordinator, journal, volume, telemetry } = this.#sources.ports
    const directories = tableDirectories(await this.#sources.catalog.read())
    const stored: string[] = []
    for (const directory of directories) for await (const { path } of volume.list(directory)) stored.push(path)
    const deadLogs: string[] = []
    for (const log of await journal.list()) if (await isDead(coordinator, log)) deadLogs.push(log)

    const census = await takeCensus(this.#sources, this.#signal)
    if ((await coordinator.commit({ conditions: guard })) === undefined)
      throw new MoraineError('FENCED', 'The collector has lost its lock')

    const files = stored.filter((path) => !census.needs(path)).sort()
    const logs = deadLogs.filter((log) => !census.logs.has(log))
    await mapConcurrently(files, DELETES_AT_ONCE, (path) => {
      throwIfAborted(this.#signal)
      telemetry.probe('file collected')
      return volume.remove(path)
    })
    for (const log of logs) {
      telemetry.probe('log collected')
      await journal.remove(log)
    }
    const uploads = new Set<string>()
    const keep = (path: string): boolean => {
      uploads.add(path)
      return !this.#earlierUploads.has(path) || census.needs(path)
    }
    for (const directory of directories) await volume.discardUploads(directory, keep)
    this.#earlierUploads = uploads
    return { files: files.length, logs: logs.length }
  }
}
