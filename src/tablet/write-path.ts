import { MoraineError } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import { DEFAULT_LABEL } from '../config/properties.js'
import { CellBatch, Slot } from '../data/cell-batch.js'
import { mutationStarts, selectMutations } from '../data/mutation-starts.js'
import type { Range } from '../data/range.js'
import { spanContains } from '../data/row-span.js'
import type { CellSource } from '../iterators/iterator.js'
import { isVersioning } from '../iterators/look-up.js'
import { type Extent, levelOf } from '../metadata/extent.js'
import { joinResults, type Rejection, type RoundResult } from '../metadata/saved-writers.js'
import { type Span, spanning } from '../platform/span.js'
import { sleep, within } from '../platform/time.js'
import { judgeOf } from '../plugins/constraints.js'
import { WriteRefusal } from '../protocol/data-calls.js'
import { SERVER_WAIT_MS } from '../protocol/rpc.js'
import type { LogMark } from '../storage/log/log-writer.js'
import { type Decision, decideConditions, type Judge, type RowAccess, type StackMaker } from './conditions.js'
import type { TabletHost } from './host.js'
import type { IncomingWrite } from './incoming-write.js'
import { Increments } from './increments.js'
import { Lookahead } from './lookahead.js'
import { decideRowDeletes } from './row-deletes.js'
import type { TabletState } from './tablet-state.js'
import { type Deadline, WriteDeadlines } from './write-deadlines.js'
import { encodeWriteEvent, type WriteEvent } from './write-event.js'
import { type Claim, WriteGate } from './write-gate.js'

/** A write's rejections are remembered with its round, so only so many of them say why. */
const EXPLAINED_MAX = 1000
const FORGOTTEN = 'The tablet no longer remembers writes this old, so it cannot tell whether it has applied this one'

export interface WriteTarget {
  readonly configuration: Configuration
  readonly extent: Extent
  readonly assignment: string
  readonly state: TabletState
  readonly changes: { readonly retentionMs: number }
  requireWritable(): void
  apply(event: WriteEvent, mark?: LogMark): void
  /** Takes a snapshot, with `newer` on top of it, and makes scan stacks over it. It adds its files to `paths`. */
  stacksFor(
    authorizations: readonly Buffer[],
    newer: readonly CellSource[],
    paths: Set<string>,
    signal: AbortSignal,
    lookahead: Lookahead,
  ): StackMaker
}

/** Takes a write from the request to the log: drops what was applied before, checks constraints and conditions, assigns time. */
export class WritePath {
  readonly #host: TabletHost
  readonly #target: WriteTarget
  readonly #gate: WriteGate
  readonly #deadlines: WriteDeadlines
  /** For each write that is reading its rows, the files that it reads. */
  readonly #checking = new Set<Set<string>>()
  /** Writes on their way into the log that began while the change feed was off. */
  #unkeptInFlight = 0
  /** The number of the last event that is in no log. */
  #lastUnlogged = 0

  constructor(host: TabletHost, target: WriteTarget) {
    this.#host = host
    this.#target = target
    this.#gate = new WriteGate(host.ports)
    this.#deadlines = new WriteDeadlines(host.ports)
  }

  pathsInUse(): string[] {
    return [...this.#checking].flatMap((paths) => [...paths])
  }

  /**
   * False for a moment after the change feed is turned on. A write from before would end a new cursor at once, and one that is
   * in neither a log nor a file would not be counted again after a crash, so that later positions would shift.
   */
  get hasFirmPositions(): boolean {
    return this.#unkeptInFlight === 0 && this.#lastUnlogged <= this.#target.state.flushedEvents
  }

  drained(): Promise<void> {
    return this.#gate.empty()
  }

  /** Every read for a client calls it just before it takes its snapshot. */
  requireSettled(ranges: readonly Range[]): void {
    this.#deadlines.requireSettled(ranges)
  }

  /** Resolves once the write is durable and visible. */
  write(write: IncomingWrite, request?: Span): Promise<RoundResult> {
    const startedAt = this.#host.ports.clock.monotonic()
    const span = request?.child('tablet.write', { table: this.#target.extent.tableId, cells: write.cells.count })
    const claim = claimOf(write)
    const run = (deadline?: Deadline): Promise<RoundResult> =>
      this.#gate.pass(claim, () => this.#write(write, { claim, deadline, span, startedAt }))
    return spanning(
      span,
      write.deadline === undefined ? run() : this.#deadlines.during(write.round, write.deadline, run),
    )
  }

  async #write(write: IncomingWrite, { claim, deadline, span, startedAt }: Passage): Promise<RoundResult> {
    const { log, ports, plugins } = this.#host
    const target = this.#target
    target.requireWritable()
    const { fresh, earlier } = this.#separateResent(write)
    if (fresh.length === 0) return earlier!
    this.#requireNeverApplied(write)
    if (deadline) this.#deadlines.requireInTime(deadline)
    const restMs = target.state.time.restMs(ports.clock.monotonic())
    if (restMs > 0) await sleep(ports.clock, restMs)

    const judge = await judgeOf(plugins, target.configuration, write.heldAuthorizations)
    // Constraints judge the cells that an action writes, which are not known yet.
    const { allowed, violated } = write.action ? { allowed: fresh, violated: [] } : constrain(write, fresh, judge)
    const { cells, rejections, totals }: Decision = claim.reads
      ? await this.#readAndDecide(deadline, write, (access) => this.#decide(write, allowed, claim, judge, access))
      : { cells: this.#stamp(selectMutations(write.cells, write.starts, allowed), write), rejections: [] }
    const result = { rejections: [...violated, ...rejections], totals }
    const changedAt = target.changes.retentionMs > 0 ? Math.ceil(this.#host.calendar.believed()) : undefined
    // A change that a crash took back would leave its position to another.
    const isLogged = changedAt !== undefined || target.configuration.get('table.walog.enabled')
    const event = {
      rejections: result.rejections,
      totals,
      cells,
      round: write.round,
      time: target.state.time.last,
      changedAt,
    }

    const apply = (mark?: LogMark): void => target.apply(event, mark)
    const commit = async (): Promise<void> => {
      if (isLogged) await log.append({ tag: target.assignment, bytes: encodeWriteEvent(event) }, apply, span)
      else {
        apply()
        this.#lastUnlogged = target.state.events
      }
    }
    const unkept = changedAt === undefined ? 1 : 0
    this.#unkeptInFlight += unkept
    try {
      await (deadline ? this.#deadlines.land(deadline, claim.rows(), commit) : commit())
    } finally {
      this.#unkeptInFlight -= unkept
    }
    this.#measure(cells, startedAt)
    return earlier ? joinResults(earlier, result) : result
  }

  #measure(cells: CellBatch, startedAt: number): void {
    const { clock, telemetry } = this.#host.ports
    if (levelOf(this.#target.extent.tableId) !== 'user') return
    telemetry.metrics?.add('cellsWritten', cells.count)
    telemetry.metrics?.add('bytesWritten', cells.payloadBytes())
    telemetry.metrics?.observe('write', clock.monotonic() - startedAt)
  }

  /** `earlier` is the result of the mutations that are not `fresh`. */
  #separateResent({ round, cells, starts, ordinalOf }: IncomingWrite): { fresh: number[]; earlier?: RoundResult } {
    const all = new Array<number>(starts.length - 1)
    for (let mutation = 0; mutation < all.length; mutation++) all[mutation] = mutation
    const latest = this.#target.state.writers.latest(round.writer)
    if (!latest || latest.sequence < round.sequence) return { fresh: all }
    if (latest.sequence > round.sequence)
      throw new MoraineError('OUTCOME_UNKNOWN', 'The writer has already sent a later round')

    const { spans, rejections, totals } = latest
    const fresh = all.filter((mutation) =>
      spans?.every((span) => !spanContains(span, cells.field(starts[mutation]!, Slot.Row))),
    )
    this.#host.ports.telemetry.probe(fresh.length === 0 ? 'resend recognised' : 'round completed after a merge')
    const ordinals = new Set(rejections.length > 0 || totals ? all.map(ordinalOf) : [])
    const isAsked = ({ ordinal }: { readonly ordinal: number }): boolean => ordinals.has(ordinal)
    return { fresh, earlier: { rejections: rejections.filter(isAsked), totals: totals?.filter(isAsked) } }
  }

  #requireNeverApplied({ round, mayBeRefused }: IncomingWrite): void {
    const { catalog, ports, epochs } = this.#host
    const isForgotten = mayBeRefused || this.#target.state.writers.mayHaveForgotten(round)
    if (round.epoch !== undefined) {
      if (isForgotten) throw new WriteRefusal('epoch', FORGOTTEN)
      epochs.follow(round.epoch)
      return
    }
    // A client of release 0.1.0 knows no epochs. A round from its future would raise the horizon above its fellows' clocks.
    const aheadMs = (round.startedAt ?? 0) - ports.clock.now()
    if (aheadMs > catalog.current.configuration.get('instance.retry.window') / 2) {
      const seconds = Math.round(aheadMs / 1000)
      throw new MoraineError(
        'CLOCK_SKEW',
        `The writer's clock is ${seconds} s ahead of the server's. Upgrade the client.`,
      )
    }
    if (isForgotten) throw new MoraineError('OUTCOME_UNKNOWN', `${FORGOTTEN}. Check the writer's clock, or upgrade it.`)
  }

  #stamp(cells: CellBatch, write: IncomingWrite): CellBatch {
    const starts = cells === write.cells ? write.starts : mutationStarts(cells)
    this.#target.state.time.stamp(cells, starts, this.#host.ports.clock.now())
    return cells
  }

  /** A slow check is dropped once its sender has gone or the tablet wants to close, so it holds nothing for long. */
  async #readAndDecide(
    deadline: Deadline | undefined,
    write: IncomingWrite,
    decide: (access: RowAccess) => Promise<Decision>,
  ): Promise<Decision> {
    const paths = new Set<string>()
    const dropped = new AbortController()
    this.#checking.add(paths)
    const lookahead = new Lookahead(this.#host.ports)
    const deciding = decide({
      lookahead,
      stacksOver: (newer) => this.#target.stacksFor(write.authorizations, newer, paths, dropped.signal, lookahead),
      stamp: (cells) => this.#stamp(cells, write),
    })
    try {
      for (;;) {
        const decision = await within(this.#host.ports.clock, SERVER_WAIT_MS, deciding, () => undefined)
        if (decision) return decision
        this.#target.requireWritable()
        if (deadline) this.#deadlines.requireInTime(deadline)
      }
    } catch (error) {
      dropped.abort()
      throw error
    } finally {
      this.#checking.delete(paths)
    }
  }

  async #decide(
    write: IncomingWrite,
    mutations: readonly number[],
    claim: Claim,
    judge: Judge,
    access: RowAccess,
  ): Promise<Decision> {
    const { guard, ordinalOf } = write
    // Checked while the rows are held, so that whoever ends the guard cannot overtake this write.
    if (guard && (await this.#host.ports.coordinator.commit({ conditions: guard })) === undefined) {
      this.#host.ports.telemetry.probe('guard stops a late write')
      return {
        cells: CellBatch.EMPTY,
        rejections: mutations.map((mutation) => ({ ordinal: ordinalOf(mutation), status: 'rejected' })),
      }
    }
    if (write.action === 'deleteRow') return decideRowDeletes(write, mutations, access, judge)
    if (!write.action) return decideConditions(write, mutations, claim.rows().size < write.starts.length - 1, access)
    const { configuration } = this.#target
    const showsNewest =
      configuration.iterators('scan').every(isVersioning) && configuration.get(DEFAULT_LABEL).length === 0
    return new Increments(write, access, { showsNewest, judge }).decide(mutations)
  }
}

/** One request on its way through the tablet. */
interface Passage {
  readonly claim: Claim
  readonly deadline: Deadline | undefined
  readonly span: Span | undefined
  readonly startedAt: number
}

function claimOf({ round, cells, starts, conditions, action }: IncomingWrite): Claim {
  let known: ReadonlySet<string> | undefined
  const rows = (): ReadonlySet<string> => {
    known ??= new Set(starts.slice(0, -1).map((start) => cells.text(start, Slot.Row, 'latin1')))
    return known
  }
  return { writer: round.writer, reads: conditions !== undefined || action !== undefined, rows }
}

function constrain(
  { cells, starts, ordinalOf }: IncomingWrite,
  mutations: readonly number[],
  judge: Judge,
): { allowed: readonly number[]; violated: Rejection[] } {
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
