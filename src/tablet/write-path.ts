import { MoraineError } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import { concatBatches } from '../data/batch-builder.js'
import { CellBatch, Slot } from '../data/cell-batch.js'
import { mutationStarts, selectMutations } from '../data/mutation-starts.js'
import { spanContains } from '../data/row-span.js'
import type { CellIterator, CellSource, IteratorSetting } from '../iterators/iterator.js'
import { type Extent, levelOf } from '../metadata/extent.js'
import type { Rejection } from '../metadata/writer-memory.js'
import { type Span, spanning } from '../platform/span.js'
import { judgeOf } from '../plugins/constraints.js'
import type { LogMark } from '../storage/log/log-writer.js'
import { Memtable } from '../storage/memtable.js'
import { checkConditions } from './conditions.js'
import type { TabletHost } from './host.js'
import type { IncomingWrite } from './incoming-write.js'
import type { TabletState } from './tablet-state.js'
import { encodeWriteEvent, type WriteEvent } from './write-event.js'
import { WriteGate } from './write-gate.js'

/** A write's rejections are remembered in the tablet's row, so only so many of them say why. */
const EXPLAINED_MAX = 1000

export interface WriteTarget {
  readonly configuration: Configuration
  readonly extent: Extent
  readonly assignment: string
  readonly state: TabletState
  requireWritable(): void
  apply(event: WriteEvent, mark?: LogMark): void
  /** Takes a snapshot, with `newer` on top of it, and makes scan stacks over it. It adds its files to `paths`. */
  stacksFor(
    authorizations: readonly Buffer[],
    newer: readonly CellSource[],
    paths: Set<string>,
  ): (iterators: readonly IteratorSetting[]) => CellIterator
}

interface Decision {
  readonly cells: CellBatch
  readonly rejections: Rejection[]
}

/** Takes a write from the request to the log: drops what was applied before, checks constraints and conditions, assigns time. */
export class WritePath {
  readonly #host: TabletHost
  readonly #target: WriteTarget
  readonly #gate: WriteGate
  /** For each check of conditions under way, the files that it reads. */
  readonly #checking = new Set<Set<string>>()

  constructor(host: TabletHost, target: WriteTarget) {
    this.#host = host
    this.#target = target
    this.#gate = new WriteGate(host.ports.clock)
  }

  pathsInUse(): string[] {
    return [...this.#checking].flatMap((paths) => [...paths])
  }

  drained(): Promise<void> {
    return this.#gate.empty()
  }

  /** Resolves, once the write is durable and visible, with the mutations that it did not apply. */
  write(write: IncomingWrite, request?: Span): Promise<Rejection[]> {
    const { cells, starts, conditions } = write
    const startedAt = this.#host.ports.clock.monotonic()
    const rows =
      conditions && new Set(conditions.map((_, mutation) => cells.text(starts[mutation]!, Slot.Row, 'latin1')))
    const span = request?.child('tablet.write', { table: this.#target.extent.tableId, cells: cells.count })
    const written = this.#gate.pass({ writer: write.round.writer, rows }, async () => {
      this.#target.requireWritable()
      const { fresh, earlier } = this.#separateResent(write)
      if (fresh.length === 0) return earlier
      this.#requireRemembered(write)
      const isLogged = this.#target.configuration.get('table.walog.enabled')
      const { allowed, violated } = await this.#constrain(write, fresh)
      const decision = conditions
        ? await this.#decide(write, allowed, rows!.size < conditions.length)
        : this.#accept(write, allowed)
      const rejections = [...violated, ...decision.rejections]
      const { log, ports } = this.#host
      const event = {
        cells: decision.cells,
        rejections,
        round: write.round,
        appliedAt: Math.floor(ports.clock.now()),
        time: this.#target.state.time.last,
      }
      const apply = (mark?: LogMark): void => this.#target.apply(event, mark)
      if (isLogged) await log.append({ tag: this.#target.assignment, bytes: encodeWriteEvent(event) }, apply, span)
      else apply()
      this.#measure(decision.cells, startedAt)
      return [...earlier, ...rejections]
    })
    return spanning(span, written)
  }

  #measure(cells: CellBatch, startedAt: number): void {
    const { clock, telemetry } = this.#host.ports
    if (levelOf(this.#target.extent.tableId) !== 'user') return
    telemetry.metrics?.add('cellsWritten', cells.count)
    telemetry.metrics?.add('bytesWritten', cells.payloadBytes())
    telemetry.metrics?.observe('write', clock.monotonic() - startedAt)
  }

  #separateResent({ round, cells, starts, ordinalOf }: IncomingWrite): { fresh: number[]; earlier: Rejection[] } {
    const all = new Array<number>(starts.length - 1)
    for (let mutation = 0; mutation < all.length; mutation++) all[mutation] = mutation
    const latest = this.#target.state.writers.latest(round.writer)
    if (!latest || latest.sequence < round.sequence) return { fresh: all, earlier: [] }
    if (latest.sequence > round.sequence)
      throw new MoraineError('OUTCOME_UNKNOWN', 'The writer has already sent a later round')

    const { spans, rejections } = latest
    const fresh = all.filter((mutation) =>
      spans?.every((span) => !spanContains(span, cells.field(starts[mutation]!, Slot.Row))),
    )
    this.#host.ports.telemetry.probe(fresh.length === 0 ? 'resend recognised' : 'round completed after a merge')
    const ordinals = new Set(rejections.length > 0 ? all.map(ordinalOf) : [])
    return { fresh, earlier: rejections.filter((rejection) => ordinals.has(rejection.ordinal)) }
  }

  #requireRemembered({ round }: IncomingWrite): void {
    const toleranceMs = this.#host.catalog.current.configuration.get('instance.retry.window') / 2
    const aheadMs = round.startedAt - this.#host.ports.clock.now()
    // Once forgotten, a round from the future would raise the horizon above every honest writer's clock.
    if (aheadMs > toleranceMs) {
      throw new MoraineError(
        'CLOCK_SKEW',
        `The writer's clock is ${Math.round(aheadMs / 1000)} s ahead of the server's`,
      )
    }
    if (round.startedAt <= this.#target.state.writers.horizon) {
      throw new MoraineError(
        'OUTCOME_UNKNOWN',
        "The tablet no longer remembers writes this old, so it cannot tell whether it has applied this one. Check the writer's clock.",
      )
    }
  }

  async #constrain(
    write: IncomingWrite,
    mutations: readonly number[],
  ): Promise<{ allowed: readonly number[]; violated: Rejection[] }> {
    const { cells, starts, heldAuthorizations, ordinalOf } = write
    const judge = await judgeOf(this.#host.plugins, this.#target.configuration, heldAuthorizations)
    const violated: Rejection[] = []
    const refused = new Set<number>()
    for (const mutation of mutations) {
      const violations = judge(cells, starts[mutation]!, starts[mutation + 1]!)
      if (!violations) continue
      refused.add(mutation)
      violated.push({
        ordinal: ordinalOf(mutation),
        status: 'violated',
        ...(violated.length < EXPLAINED_MAX && { violations }),
      })
    }
    return { allowed: refused.size === 0 ? mutations : mutations.filter((each) => !refused.has(each)), violated }
  }

  #accept({ cells, starts }: IncomingWrite, mutations: readonly number[]): Decision {
    const accepted = selectMutations(cells, starts, mutations)
    this.#target.state.time.stamp(
      accepted,
      accepted === cells ? starts : mutationStarts(accepted),
      this.#host.ports.clock.now(),
    )
    return { cells: accepted, rejections: [] }
  }

  #decide(write: IncomingWrite, mutations: readonly number[], rowsRepeat: boolean): Promise<Decision> {
    const paths = new Set<string>()
    this.#checking.add(paths)
    return this.#check(write, mutations, rowsRepeat, paths).finally(() => this.#checking.delete(paths))
  }

  async #check(
    write: IncomingWrite,
    mutations: readonly number[],
    rowsRepeat: boolean,
    paths: Set<string>,
  ): Promise<Decision> {
    const { cells, starts, conditions, authorizations, guard, ordinalOf } = write
    // Checked while the rows are held, so that whoever ends the guard cannot overtake this write.
    if (guard && (await this.#host.ports.coordinator.commit({ conditions: guard })) === undefined) {
      this.#host.ports.telemetry.probe('guard stops a late write')
      return {
        cells: CellBatch.EMPTY,
        rejections: mutations.map((mutation) => ({ ordinal: ordinalOf(mutation), status: 'rejected' })),
      }
    }
    const accepted: CellBatch[] = []
    const rejections: Rejection[] = []
    // A later condition on the same row must see the earlier mutations, which are not in the tablet yet.
    const pending = rowsRepeat ? new Memtable() : undefined
    let stackWith = this.#target.stacksFor(authorizations, [], paths)
    for (const mutation of mutations) {
      const row = cells.field(starts[mutation]!, Slot.Row)
      const status = await checkConditions(row, conditions![mutation]!, authorizations, stackWith)
      if (status) {
        rejections.push({ ordinal: ordinalOf(mutation), status })
        continue
      }
      accepted.push(this.#accept(write, [mutation]).cells)
      if (!pending) continue
      pending.append(accepted.at(-1)!)
      stackWith = this.#target.stacksFor(authorizations, [pending.snapshot()], paths)
    }
    return { cells: concatBatches(accepted), rejections }
  }
}
