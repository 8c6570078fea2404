import { ignore } from '../../base/async.js'
import { moraineVersion } from '../../base/version.js'
import type { Clock } from '../../platform/ports.js'
import type { ProcessTelemetry } from '../../platform/process-telemetry.js'
import { handle } from '../../protocol/handler.js'
import { actorTree, type ProcessStatus, processStatus, tabletMemory } from '../../protocol/status-calls.js'
import { farewellSubject, statusSubject } from '../../protocol/subjects.js'
import { Collector } from '../gc/collector.js'
import type { Membership } from '../membership.js'
import type { Supervisor } from '../supervisor.js'
import type { ServerParts } from '../tablet-server/server-parts.js'
import { TabletServer } from '../tablet-server/tablet-server.js'
import { actorTreeOf } from './actor-tree.js'
import { loadOf } from './server-load.js'

/** Answers the monitor for one process, whatever its role. */
export class Reporter {
  readonly #clock: Clock
  readonly #telemetry: ProcessTelemetry
  readonly #supervisor: Supervisor
  readonly #startedAt: number
  #version: string | undefined
  #membership: Membership | undefined

  constructor(ports: { readonly clock: Clock; readonly telemetry: ProcessTelemetry }, supervisor: Supervisor) {
    this.#clock = ports.clock
    this.#telemetry = ports.telemetry
    this.#supervisor = supervisor
    this.#startedAt = ports.clock.monotonic()
    const next = (snapshot: ReturnType<Supervisor['getSnapshot']>): void => {
      if (!snapshot.matches('releasing')) return
      const { error, stopRequested } = snapshot.context
      if (stopRequested || !error) this.#membership?.broadcasts.send(farewellSubject(this.#membership.id))
      this.#membership = undefined
    }
    // Whoever started the supervisor hears of its errors.
    supervisor.subscribe({ next, error: ignore })
  }

  /** For each incarnation, once it has an id. */
  serve(membership: Membership): Promise<void> {
    this.#membership = membership
    const handlers = [
      handle(processStatus, ({ warningCount }) => this.#status(warningCount)),
      handle(actorTree, () => actorTreeOf(this.#supervisor)),
      handle(tabletMemory, ({ tableId }) =>
        (this.#serverParts?.tablets.open() ?? [])
          .filter(({ extent, state }) => extent.tableId === tableId && state.memoryCells > 0)
          .map(({ assignment, state }) => ({ assignment, cells: state.memoryCells })),
      ),
    ]
    return membership.serve(statusSubject(membership.id), handlers, 'copy')
  }

  get #role(): object | undefined {
    return this.#supervisor.getSnapshot().context.run?.incarnation
  }

  get #serverParts(): ServerParts | undefined {
    return this.#role instanceof TabletServer ? this.#role.parts : undefined
  }

  #status(knownWarnings: number): ProcessStatus {
    const { counters, histograms } = this.#telemetry.metrics.snapshot()
    const warningCount = (counters.warnings ?? 0) + (counters.errors ?? 0)
    const warnings = warningCount === knownWarnings ? undefined : this.#telemetry.warnings.list()
    this.#version ??= moraineVersion()
    return {
      version: this.#version,
      now: this.#clock.now(),
      uptimeMs: this.#clock.monotonic() - this.#startedAt,
      counters,
      histograms: { write: histograms.write?.counts ?? [], scan: histograms.scan?.counts ?? [] },
      warningCount,
      warnings: warnings?.map((warning) => ({
        ...warning,
        fields: Object.fromEntries(Object.entries(warning.fields).map(([name, value]) => [name, String(value)])),
      })),
      load: this.#serverParts && loadOf(this.#serverParts),
      collector: this.#role instanceof Collector ? this.#role.status : undefined,
    }
  }
}
