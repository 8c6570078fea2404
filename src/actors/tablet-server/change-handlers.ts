import { ignore } from '../../base/async.js'
import { toFailure } from '../../base/codec.js'
import { hasCode, invalidArgument, MoraineError } from '../../base/errors.js'
import type { Pieces } from '../../base/pieces.js'
import { DEFAULT_LABEL } from '../../config/properties.js'
import { batchPieces } from '../../data/batch-codec.js'
import { compareBytes } from '../../data/bytes.js'
import { CellBatch } from '../../data/cell-batch.js'
import { cutInterval, intervalOfSpan } from '../../data/row-interval.js'
import { ColumnSet } from '../../iterators/column-set.js'
import { visibleTo } from '../../iterators/selection.js'
import { lastPosition } from '../../metadata/change-history.js'
import { type Extent, levelOf } from '../../metadata/extent.js'
import { snapshotNamed } from '../../metadata/history.js'
import { bound } from '../../platform/bound.js'
import type { Random } from '../../platform/ports.js'
import { sleep, within } from '../../platform/time.js'
import { readChanges, type SealedMark, snapshotMarks, type TabletStep } from '../../protocol/change-calls.js'
import { type Handler, handle, handleWithParts, type Incoming } from '../../protocol/handler.js'
import { type Message, SERVER_WAIT_MS } from '../../protocol/rpc.js'
import { CALL_RULES } from '../../security/call-rules.js'
import type { Caller } from '../../security/caller.js'
import { PositionSeal, SEALED_BYTES } from '../../security/position-seal.js'
import { type Mark, marksAtStart, type Reading, type Step, stepThrough } from '../../tablet/changes/read-changes.js'
import type { Tablet } from '../../tablet/tablet.js'
import { type ServerParts, servingTablet } from './server-parts.js'

/** A reply looks at about this much, whether or not the reader may see it. */
const PAGE_BYTES = bound('bytes of changes in a reply', 1024 * 1024, 40)
const FOLLOWERS_MAX = bound('requests waiting for changes', 4096, 1)
/** A follower that wakes for nothing rests this long, so that a flood of writes which it does not want costs little. */
const REST_MS = 10

type Request = ReturnType<typeof readChanges.request.decode>
type Reply = Message<ReturnType<typeof readChanges.response.decode>, Pieces>

/** How far one request has got with one tablet. */
interface Progress {
  readonly extent: Extent
  readonly sent: readonly SealedMark[]
  tablet?: Tablet
  step?: Step
  /** The tablet's last position when it took the step. */
  last?: number
  error?: unknown
}

export function changeHandlers(server: ServerParts): Handler[] {
  const { host, membership } = server
  const followers = { count: 0 }
  let seal: PositionSeal | undefined
  return [
    handleWithParts(readChanges, async (request, incoming) => {
      seal ??= await PositionSeal.load(host.ports)
      return new ChangeRead(server, seal, request, incoming).answer(followers)
    }),
    handle(snapshotMarks, async ({ name }, { caller }) => {
      const { id, snapshot } = snapshotNamed(caller.catalog, name)
      const tablets = await host.metadata.readTable(id)
      // A snapshot is hidden before its first row is removed.
      snapshotNamed(await membership.catalog.read(), name, id)
      seal ??= await PositionSeal.load(host.ports)
      const marks = tablets.map((tablet) => ({ ...intervalOfSpan(tablet.extent), position: lastPosition(tablet) }))
      return { tableId: snapshot.tableId, marks: sealed(marks, seal, snapshot.tableId, host.ports.random) }
    }),
  ]
}

function sealed(marks: readonly Mark[], seal: PositionSeal, tableId: string, random: Random): SealedMark[] {
  const positions = marks.map(({ position }) => position)
  const blocks = seal.close(tableId, positions, random)
  return marks.map(({ start, end }, at) => ({
    start,
    end,
    position: blocks.subarray(at * SEALED_BYTES, (at + 1) * SEALED_BYTES),
  }))
}

class ChangeRead {
  readonly #server: ServerParts
  readonly #seal: PositionSeal
  readonly #request: Request
  readonly #incoming: Incoming
  readonly #progress: readonly Progress[]
  readonly #deadline: number

  constructor(server: ServerParts, seal: PositionSeal, request: Request, incoming: Incoming) {
    this.#server = server
    this.#seal = seal
    this.#request = request
    this.#incoming = incoming
    this.#progress = request.tablets.map(({ extent, marks }) => ({ extent, sent: checked(marks, extent) }))
    this.#deadline = server.host.ports.clock.monotonic() + SERVER_WAIT_MS
  }

  async answer(followers: { count: number }): Promise<Reply> {
    const { clock, telemetry } = this.#server.host.ports
    await this.#stepEach()
    if (this.#request.mode !== 'follow' || this.#hasNews()) return this.#reply()
    if (followers.count >= FOLLOWERS_MAX(this.#server.host.ports))
      throw new MoraineError('BUSY', 'The server has too many followers of changes')
    followers.count++
    this.#incoming.stepAside?.()
    try {
      for (let round = 0; !this.#hasNews() && clock.monotonic() < this.#deadline; round++) {
        if (round > 0) await sleep(clock, REST_MS)
        await this.#nextChange()
        await this.#stepEach()
      }
      if (this.#hasNews()) telemetry.probe('follower woken')
      return this.#reply()
    } finally {
      followers.count--
    }
  }

  #hasNews(): boolean {
    return this.#progress.some(({ step, error }) => error || !step || step.unread || isEventful(step))
  }

  async #nextChange(): Promise<void> {
    const { clock } = this.#server.host.ports
    if (this.#progress.some(({ tablet, last }) => tablet!.changes.last !== last)) return
    let stops: Array<() => void> = []
    const changed = new Promise<void>((resolve) => {
      stops = this.#progress.map(({ tablet }) => tablet!.changes.listen(resolve))
    })
    await within(clock, Math.max(0, this.#deadline - clock.monotonic()), changed, ignore)
    for (const stop of stops) stop()
  }

  /** From a random tablet on, so that one with much to tell does not keep the others from their turn. */
  async #stepEach(): Promise<void> {
    const { ports } = this.#server.host
    const all = this.#progress
    const first = Math.floor(ports.random.next() * all.length)
    let bytesLeft = PAGE_BYTES(ports)
    for (const progress of [...all.slice(first), ...all.slice(0, first)]) {
      try {
        const tablet = servingTablet(this.#server, progress.extent, 'readable', undefined)
        const isQuiet = tablet === progress.tablet && tablet.changes.last === progress.last
        if (!isQuiet) bytesLeft -= await this.#step(progress, tablet, bytesLeft)
      } catch (error) {
        progress.error = error
      }
      if (bytesLeft <= 0 || ports.clock.monotonic() > this.#deadline) return
    }
  }

  /** Gives how many bytes it has looked at. */
  async #step(progress: Progress, tablet: Tablet, bytesMax: number): Promise<number> {
    const { changes, extent } = tablet
    const { mode } = this.#request
    const { last } = changes
    if (changes.retentionMs === 0) throw this.#noFeed(extent)
    tablet.writes.requireSettled([tablet.range])
    if (!tablet.writes.hasFirmPositions) {
      tablet.flusher.request()
      throw new MoraineError('BUSY', 'The change feed is being turned on')
    }
    const { sent } = progress
    if (mode === 'start' || mode === 'now') {
      const sources = changes.sources(true)
      const marks = sent.flatMap((rows) => (mode === 'now' ? { ...rows, position: last } : marksAtStart(rows, sources)))
      progress.step = { marks, cells: CellBatch.EMPTY, positions: [], unread: undefined, bytes: 0 }
      return 0
    }
    const marks: readonly Mark[] =
      progress.step?.marks ??
      sent.map((mark) => ({ ...mark, position: this.#seal.open(extent.tableId, mark.position) }))
    const { record } = tablet.ownership
    const reading = { sources: changes.sources(), last, shows: this.#showsIn(tablet), bytesMax }
    const step = await stepThrough(marks, reading).catch((error: unknown) => {
      // Nothing keeps the file from the collector once it has expired or been joined.
      const wasReplaced = hasCode(error, 'NOT_FOUND') && record !== tablet.ownership.record
      throw wasReplaced ? new MoraineError('BUSY', 'The file of changes was replaced while it was read') : error
    })
    changes.noteReader(step.unread)
    Object.assign(progress, { tablet, step, last })
    return step.bytes
  }

  #showsIn(tablet: Tablet): Reading['shows'] {
    const { columns, authorizations } = this.#request
    const isVisible = visibleTo(this.#callerNow().using(authorizations), tablet.configuration.get(DEFAULT_LABEL))
    if (columns.length === 0) return isVisible
    const asked = new ColumnSet(columns)
    return (batch, cell) => asked.has(batch, cell) === true && isVisible(batch, cell)
  }

  /** A right may have been revoked while the request waited. */
  #callerNow(): Caller {
    const caller = this.#incoming.caller.at(this.#server.membership.catalog.current)
    CALL_RULES.readChanges(caller, this.#request)
    return caller
  }

  #noFeed({ tableId }: Extent): MoraineError {
    const { current } = this.#server.membership.catalog
    const name = current.qualifiedName(current.table(tableId))
    if (levelOf(tableId) !== 'user') return invalidArgument(`Table ${name} is a system table, which has no change feed`)
    return invalidArgument(`Table ${name} keeps no changes. Set table.changes.retention on it, to 1d for example`)
  }

  #reply(): Reply {
    const { random } = this.#server.host.ports
    const parts: Pieces[] = []
    const value = this.#progress.map(({ extent: { tableId }, step, error }): Reply['value'][number] => {
      if (error) return { error: toFailure(error) }
      if (!step) return null
      const marks = sealed(step.marks, this.#seal, tableId, random)
      const told: TabletStep = { marks, caughtUp: !step.unread }
      if (!isEventful(step)) return told
      if (!step.event) parts.push(batchPieces(step.cells), this.#seal.close(tableId, step.positions, random))
      return { ...told, moved: step.marks.indexOf(step.moved!), event: step.event }
    })
    return { value, parts }
  }
}

function isEventful({ event, cells }: Step): boolean {
  return event !== undefined || cells.count > 0
}

function checked(marks: readonly SealedMark[], extent: Extent): readonly SealedMark[] {
  const rows = intervalOfSpan(extent)
  for (const [at, mark] of marks.entries()) {
    const { before, after } = cutInterval(mark, rows)
    const previous = marks[at - 1]
    const follows = !previous || (previous.end !== undefined && compareBytes(previous.end, mark.start) <= 0)
    if (before || after || !follows) throw invalidArgument('The marks of a request for changes do not fit their tablet')
  }
  return marks
}
