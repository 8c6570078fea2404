import type { Configuration } from '../config/configuration.js'
import { spanRange } from '../data/row-span.js'
import { stackConfigured } from '../iterators/configured.js'
import { ALL_FAMILIES, type CellSource, type IteratorSetting } from '../iterators/iterator.js'
import { layer } from '../iterators/layer.js'
import { isColumnWise } from '../iterators/look-up.js'
import { mergeIterators } from '../iterators/merge.js'
import { isPluginName, iteratorDefinition } from '../iterators/registry.js'
import { paced } from '../iterators/stack.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import { pacer } from '../platform/time.js'
import { fileSources } from './file-sources.js'
import type { TabletHost } from './host.js'

/** An idle tablet is searched this many times in a cell's life, and a busy one once. */
const SEARCHES_PER_LIFE = 10

/** The shortest time to live that a built-in age-off filter gives. Undefined for any other iterator. */
function lifeMsOf(setting: IteratorSetting): number | undefined {
  if (!isColumnWise(setting)) return undefined
  const { negate: _, ...options } = setting.options
  const { shortName } = iteratorDefinition(setting.className)
  if (shortName !== 'ageoff' && shortName !== 'colageoff') return undefined
  const lives = (shortName === 'ageoff' ? [options.ttl] : Object.values(options)).map(Number).filter(Number.isFinite)
  return lives.length > 0 ? Math.min(...lives) : undefined
}

/** Whether what the iterators drop may depend on the time. */
export function mayExpire(iterators: readonly IteratorSetting[]): boolean {
  return iterators.some((setting) => isPluginName(setting.className) || lifeMsOf(setting) !== undefined)
}

/** Says when a tablet that nothing else would compact is worth compacting, because its cells have aged. */
export class Expiry {
  readonly #host: TabletHost
  /** When the files were last known to hold no expired cell, or when the tablet was loaded. */
  #cleanAt: number
  /** The iterators that this was known for. */
  #cleanFor: string | undefined
  /** Searches in a row since the last write. */
  #searches = 0

  constructor(host: TabletHost) {
    this.#host = host
    this.#cleanAt = host.ports.clock.monotonic()
  }

  isDue(table: Configuration, idleMs: number): boolean {
    const restMs = table.get('table.compaction.major.everything.idle')
    const elapsedMs = this.#host.ports.clock.monotonic() - this.#cleanAt
    if (idleMs < restMs) this.#searches = 0
    if (elapsedMs < restMs) return false
    const iterators = table.iterators('majc')
    if (!mayExpire(iterators)) return false
    const lifeMs = Math.min(...iterators.flatMap((setting) => lifeMsOf(setting) ?? []))
    if (idleMs < restMs) return elapsedMs >= lifeMs
    if (this.#cleanFor !== JSON.stringify(iterators)) return true
    // Nothing tells when a plug-in will drop a cell, so it is asked at ever longer intervals.
    const pluginMs = hasPlugin(iterators) ? restMs * 2 ** this.#searches : Number.POSITIVE_INFINITY
    return elapsedMs >= Math.min(lifeMs / SEARCHES_PER_LIFE, pluginMs)
  }

  /** Call it when all the files have been compacted, or searched in vain. */
  markClean(table: Configuration): void {
    this.#cleanAt = this.#host.ports.clock.monotonic()
    this.#cleanFor = JSON.stringify(table.iterators('majc'))
  }

  /** Whether a compaction may erase something. Reading costs far less than rewriting, and most searches find nothing. */
  async search(table: Configuration, { extent, files }: TabletRecord, signal: AbortSignal): Promise<boolean> {
    const { calendar, ports } = this.#host
    this.#searches++
    if (hasPlugin(table.iterators('majc'))) return true
    const pace = pacer(ports.clock, signal)
    const stored = fileSources(this.#host.files, files, { cacheData: false, cacheIndex: false })
    let dropped = 0
    const counted: CellSource = () =>
      layer(mergeIterators(stored.map((source) => source())), () => ({
        push(batch) {
          dropped += batch.count
          return batch
        },
      }))
    const filters = table.iterators('majc').filter((setting) => lifeMsOf(setting) !== undefined)
    const environment = { scope: 'majc', fullCompaction: true, now: calendar.now(), pace } as const
    const stack = stackConfigured(() => paced(counted(), environment), filters, environment, iteratorDefinition)
    stack.seek(spanRange(extent), ALL_FAMILIES)
    for (let kept = await stack.nextBatch(); kept; kept = await stack.nextBatch()) {
      dropped -= kept.count
      if (dropped > 0) break
    }
    return dropped > 0
  }
}

function hasPlugin(iterators: readonly IteratorSetting[]): boolean {
  return iterators.some(({ className }) => isPluginName(className))
}
