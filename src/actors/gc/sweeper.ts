import { mapConcurrently } from '../../base/async.js'
import { sumOf } from '../../base/collections.js'
import { isTransient, MoraineError, throwIfAborted } from '../../base/errors.js'
import { removePins } from '../../fate/file-pins.js'
import type { CatalogStore } from '../../metadata/catalog-store.js'
import { overflowSite, tableDirectories } from '../../metadata/file-paths.js'
import { isInS3 } from '../../platform/cluster/volume-replacements.js'
import type { Condition, ServerPorts } from '../../platform/ports.js'
import { RpcClient } from '../../protocol/rpc.js'
import { MetadataStore } from '../../routing/metadata-store.js'
import { Router } from '../../routing/router.js'
import type { Credentials } from '../../security/credentials.js'
import { type CensusSources, takeCensus } from './census.js'
import { surveyLogs } from './log-sweep.js'

const DELETES_AT_ONCE = 16
/** Those that are asked for together go in one request. */
const S3_DELETES_AT_ONCE = 1000

export interface SweepResult {
  readonly files: number
  readonly logs: number
  /** The first thing that could not be listed or deleted. The rest went ahead without it. */
  readonly failure?: unknown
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
  #foreignLogs: ReadonlySet<string> = new Set()

  constructor(ports: ServerPorts, catalog: CatalogStore, credentials: Credentials, signal: AbortSignal) {
    const router = new Router(ports, new RpcClient(ports.bus, credentials))
    this.#sources = { ports, catalog, rpc: router.rpc, metadata: new MetadataStore(router, ports.coordinator, signal) }
    this.#signal = signal
  }

  async sweep(guard: readonly Condition[]): Promise<SweepResult> {
    const { coordinator, journal, volume, telemetry } = this.#sources.ports
    const catalog = await this.#sources.catalog.read()
    const directories = tableDirectories(catalog)
    const failures: unknown[] = []
    const note = (error: unknown): void => void failures.push(error)
    const listed = await Promise.all(
      directories.map(async (directory) => {
        const paths: string[] = []
        try {
          for await (const { path } of volume.list(directory)) paths.push(path)
        } catch (error) {
          note(error)
        }
        return paths
      }),
    )
    const judgeLogs = await surveyLogs(this.#sources.ports, catalog, note)

    const census = await takeCensus(this.#sources, this.#signal)
    if ((await coordinator.commit({ conditions: guard })) === undefined)
      throw new MoraineError('FENCED', 'The collector has lost its lock')
    await removePins(coordinator, census.spentPins, guard).catch(note)

    const removeFile = (path: string): Promise<void> => {
      telemetry.probe('file collected')
      return volume.remove(path)
    }
    const removeLog = (log: string): Promise<void> => {
      telemetry.probe('log collected')
      return journal.remove(log)
    }
    const sweepLogs = async (): Promise<number> => {
      const garbage = await judgeLogs(census)
      this.#tellOfForeign(garbage.foreign)
      await this.#removeEach(garbage.files, removeFile, note)
      return this.#removeEach(garbage.logs, removeLog, note)
    }
    // The journal and each volume go at their own pace.
    const [logs, ...files] = await Promise.all([
      sweepLogs(),
      ...listed.map((paths) => this.#removeEach(paths.filter((path) => !census.needs(path)).sort(), removeFile, note)),
    ])
    const uploads = new Set<string>()
    // A call that has timed out may ask late. It must not judge the uploads of a later round by this round's census.
    const earlier = this.#earlierUploads
    const keep = (path: string): boolean => {
      uploads.add(path)
      return !earlier.has(path) || census.needs(path)
    }
    throwIfAborted(this.#signal)
    const overflows = journal.service ? overflowSite(catalog).places.map(({ directory }) => directory) : []
    await Promise.all([...directories, ...overflows].map((each) => volume.discardUploads(each, keep).catch(note)))
    this.#earlierUploads = uploads
    return { files: sumOf(files, (count) => count), logs, failure: failures[0] }
  }

  #tellOfForeign(logs: readonly string[]): void {
    const message = 'A log is kept, because it may belong to an earlier instance. See docs/recovery.md.'
    for (const log of logs) if (!this.#foreignLogs.has(log)) this.#sources.ports.telemetry.log('warn', message, { log })
    this.#foreignLogs = new Set(logs)
  }

  /** Gives the number removed. It goes on past an item that cannot be removed, but not through an outage of its store. */
  async #removeEach(
    names: readonly string[],
    remove: (name: string) => Promise<void>,
    onFailure: (error: unknown) => void,
  ): Promise<number> {
    let removed = 0
    let outagesInARow = 0
    await mapConcurrently(names, names.every(isInS3) ? S3_DELETES_AT_ONCE : DELETES_AT_ONCE, async (name) => {
      if (this.#signal.aborted || outagesInARow >= DELETES_AT_ONCE) return
      try {
        await remove(name)
        removed++
        outagesInARow = 0
      } catch (error) {
        if (isTransient(error)) outagesInARow++
        onFailure(error)
      }
    })
    return removed
  }
}
