import { hasCode, isTransient, messageOf, toMoraineError } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import { isColumnWise } from '../iterators/look-up.js'
import { isPluginName, iteratorDefinition } from '../iterators/registry.js'
import { describeExtent, type Extent } from '../metadata/extent.js'
import type { ServerPorts } from '../platform/ports.js'

/** How much of a table's settings a flush or compaction obeys: all, all but the iterators that can fail on a cell, or none. */
export type Obedience = 'full' | 'safe' | 'none'

/** After a failure the iterators rest this many times as long as it took, so a slow failure wastes little of the time. */
const REST_PER_FAILED_MS = 10
const REST_MS_MAX = 3_600_000
/** A plug-in that hangs does so in all a table's tablets. They share its rest, or each would wait out its deadline. */
const PLUGIN_RESTS = { flush: new WeakMap<Configuration, number>(), compaction: new WeakMap<Configuration, number>() }

/**
 * The built-in filters and versioning at the bottom of a stack. Those above a left-out iterator must go too: versioning
 * above a combiner, for one, would drop the versions that had yet to be folded.
 */
export function safeIterators(lowestFirst: readonly IteratorSetting[]): readonly IteratorSetting[] {
  const end = lowestFirst.findIndex(
    (setting) => !isColumnWise(setting) || iteratorDefinition(setting.className).kind === 'combiner',
  )
  return end < 0 ? lowestFirst : lowestFirst.slice(0, end)
}

/** Whether a rewrite may have failed by the table's settings, and not by its storage or a service. */
function blamesSettings(error: unknown): boolean {
  return (
    !isTransient(error) &&
    !hasCode(error, 'STORAGE_FULL', 'CLOSED', 'IO_ERROR', 'CORRUPT', 'NOT_FOUND', 'UNSUPPORTED_FORMAT')
  )
}

/** Runs a tablet's flushes, or its automatic compactions, with as much of the table's settings as will work. */
export class Fallback {
  readonly #ports: Pick<ServerPorts, 'clock' | 'telemetry'>
  readonly #extent: Extent
  readonly #work: 'flush' | 'compaction'
  readonly #firstRestMs: number
  #rest: { readonly table: Configuration; readonly until: number; readonly failures: number } | undefined

  /** The least rest starts at `firstRestMs`, and doubles with each failure in a row. */
  constructor(ports: ServerPorts, extent: Extent, work: 'flush' | 'compaction', firstRestMs: number) {
    this.#ports = ports
    this.#extent = extent
    this.#work = work
    this.#firstRestMs = firstRestMs
  }

  /** Whether the full settings have failed too recently to be tried. A change of settings ends the rest. */
  isResting(table: Configuration): boolean {
    const now = this.#ports.clock.monotonic()
    return (this.#rest?.table === table && now < this.#rest.until) || now < (PLUGIN_RESTS[this.#work].get(table) ?? now)
  }

  async run(
    table: Configuration,
    attempt: (obedience: Obedience) => Promise<void>,
    signal: AbortSignal,
  ): Promise<void> {
    const { clock } = this.#ports
    if (!this.isResting(table)) {
      const startedAt = clock.monotonic()
      const failures = this.#rest?.table === table ? this.#rest.failures : 0
      if (await this.#succeeds(attempt('full'), signal)) {
        this.#rest = undefined
        return
      }
      const now = clock.monotonic()
      const wasteMs = Math.min((now - startedAt) * REST_PER_FAILED_MS, REST_MS_MAX)
      const restMs = Math.max(this.#firstRestMs * 2 ** Math.min(failures, 20), wasteMs)
      if (table.iterators(this.#work === 'flush' ? 'minc' : 'majc').some(({ className }) => isPluginName(className)))
        PLUGIN_RESTS[this.#work].set(table, now + wasteMs)
      this.#rest = { table, until: now + Math.min(restMs, REST_MS_MAX), failures: failures + 1 }
    }
    if (!(await this.#succeeds(attempt('safe'), signal))) await attempt('none')
  }

  async #succeeds(attempt: Promise<void>, signal: AbortSignal): Promise<boolean> {
    try {
      await attempt
      return true
    } catch (error) {
      if (signal.aborted || !blamesSettings(error)) throw error
      const { telemetry } = this.#ports
      telemetry.probe(this.#work === 'flush' ? 'flush without iterators' : 'compaction without iterators')
      telemetry.log('warn', `A ${this.#work} keeps its cells as they are, as the table's iterators or settings fail`, {
        tablet: describeExtent(this.#extent),
        code: toMoraineError(error).code,
        error: messageOf(error),
      })
      return false
    }
  }
}
