import { invalidArgument, messageOf } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import { STRATEGY_OPTION_PREFIX } from '../config/properties.js'
import { describeExtent } from '../metadata/extent.js'
import type { FileReference } from '../metadata/tablet-record.js'
import type { TabletParts } from './flusher.js'

/** Asks a table's plug-in strategy, and keeps its answer for the tablet's machine, whose guards can neither wait nor fail. */
export class PluginStrategy {
  readonly #parts: TabletParts
  #chosen: readonly FileReference[] = []
  #asking = false
  #lastFailure: string | undefined

  constructor(parts: TabletParts) {
    this.#parts = parts
  }

  /** The last answer, if those files are all still there and side by side. */
  choiceAmong(files: readonly FileReference[]): readonly FileReference[] {
    const chosen = this.#chosen
    const start = files.findIndex((file) => file.path === chosen[0]?.path)
    const holds = start >= 0 && chosen.every((file, at) => files[start + at]?.path === file.path)
    return holds ? files.slice(start, start + chosen.length) : []
  }

  /** Never fails: without an answer nothing is compacted, and the reason is logged. */
  async ask(table: Configuration): Promise<void> {
    const { host, ownership, wake } = this.#parts
    if (this.#asking || ownership.record.files.length < 2) return
    this.#asking = true
    const className = table.get('table.majc.compaction.strategy')
    try {
      const { spec } = await host.plugins.load(['compaction strategy'], className, table)
      const { files } = ownership.record
      const shown = files.map(({ bytes, cells }) => ({ bytes, cells }))
      const positions = host.plugins
        .call(className, table, () => [...spec.choose([...shown], optionsOf(table))])
        .map((file) => shown.indexOf(file))
        .sort((a, b) => a - b)
      if (positions.length === 1 || positions.some((position, at) => position < 0 || position !== positions[0]! + at))
        throw invalidArgument('It must choose none, or two or more of the given files that are adjacent in age')
      this.#chosen = positions.map((position) => files[position]!)
      this.#lastFailure = undefined
      if (positions.length > 0) wake()
    } catch (error) {
      this.#chosen = []
      const fields = { tablet: describeExtent(ownership.record.extent), className, error: messageOf(error) }
      if (fields.error !== this.#lastFailure) host.ports.telemetry.log('warn', 'A compaction strategy failed', fields)
      this.#lastFailure = fields.error
    } finally {
      this.#asking = false
    }
  }
}

function optionsOf({ properties }: Configuration): Record<string, string> {
  const own = Object.entries(properties).filter(([name]) => name.startsWith(STRATEGY_OPTION_PREFIX))
  return Object.fromEntries(own.map(([name, value]) => [name.slice(STRATEGY_OPTION_PREFIX.length), value]))
}
