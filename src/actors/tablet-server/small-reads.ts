import type { Pieces } from '../../base/pieces.js'
import { bound } from '../../platform/bound.js'
import type { Clock, Telemetry } from '../../platform/ports.js'
import { SharedTimer } from '../../platform/shared-timer.js'
import type { PageBounds } from '../../protocol/data-calls.js'
import { SERVER_WAIT_MS } from '../../protocol/rpc.js'
import { DirectReader } from '../../tablet/direct-reader.js'
import { encodeResult, type SmallResult } from '../../tablet/read-reply.js'
import { RowReader, type RowRequest } from '../../tablet/row-reader.js'
import type { Tablet } from '../../tablet/tablet.js'
import type { ScanRequest } from './scan-session.js'
import type { ScanSessions } from './scan-sessions.js'

/** Any more at once become sessions, which the server bounds in its own way. */
const RUNNING_MAX = bound('row reads running', 256, 1)
/** An idle reader keeps a memtable and some blocks alive, and nothing counts those. */
const IDLE_READERS_MAX = bound('idle row readers', 64, 1)
const IDLE_MS_MAX = 100

type RowCells = readonly Pieces[] | undefined
type PageRequest = Pick<ScanRequest, 'user' | 'columns' | 'authorizations' | 'span' | 'turns'>

/**
 * Reads single rows and small pages without a session, whose upkeep would cost more than the read. Nothing keeps such a
 * read's files from the collector, so whatever goes wrong leaves it to a scan, which either succeeds or names the cause.
 */
export class SmallReads {
  readonly #ports: { readonly clock: Clock; readonly telemetry: Telemetry }
  readonly #timer: SharedTimer
  readonly #sessions: ScanSessions
  /** Each tablet's reader, or undefined while that is at work. */
  readonly #idle = new Map<Tablet, RowReader | undefined>()
  readonly #direct = new Map<Tablet, DirectReader>()
  #running = 0

  constructor(ports: { readonly clock: Clock; readonly telemetry: Telemetry }, sessions: ScanSessions) {
    this.#ports = ports
    this.#timer = new SharedTimer(ports.clock)
    this.#sessions = sessions
  }

  /** All the cells, or undefined if the row needs a scan. It gives a promise only if they are not at hand. */
  row(tablet: Tablet, user: string, request: RowRequest): RowCells | Promise<RowCells> {
    const direct = request.span ? undefined : this.directReader(tablet).row(request)
    return direct?.complete ? encodeResult(direct).parts : this.#rowThroughStack(tablet, user, request)
  }

  page(tablet: Tablet, bounds: PageBounds, request: PageRequest): SmallResult | Promise<SmallResult> {
    const { range, reverse } = bounds
    const direct = request.span ? undefined : this.directReader(tablet).page(bounds, request)
    if (direct) return encodeResult(direct)
    const [cellLimit, rowLimit] = [bounds.cellLimit, bounds.rowLimit].map((limit) =>
      limit < 2 ** 32 ? limit : undefined,
    )
    const shape = { cellLimit, rowLimit, pageCells: cellLimit && cellLimit + 1, iterators: [], ranges: [range] }
    return this.#sessions.readOnce(tablet, { ...request, ...shape, form: reverse ? 'reverse' : undefined })
  }

  directReader(tablet: Tablet): DirectReader {
    const known = this.#direct.get(tablet)
    if (known?.isCurrent) return known
    const reader = new DirectReader(tablet)
    this.#keepIn(this.#direct, tablet, reader)
    return reader
  }

  #rowThroughStack(tablet: Tablet, user: string, request: RowRequest): Promise<RowCells> {
    const reader = this.#running < RUNNING_MAX(this.#ports) ? this.#readerFor(tablet, request) : undefined
    if (!reader)
      return this.#sessions
        .readOnce(tablet, { ...request, user, ranges: [request.range], iterators: [] })
        .then(({ parts, complete }) => (complete ? parts : undefined))
    this.#running++
    return new Promise((resolve) => {
      const cancel = this.#timer.after(SERVER_WAIT_MS, () => resolve(undefined))
      const end = (parts: Pieces[] | undefined): void => {
        cancel()
        this.#running--
        if (parts) this.#keepIn(this.#idle, tablet, reader)
        resolve(parts)
      }
      reader.read(request, SERVER_WAIT_MS).then(end, () => end(undefined))
    })
  }

  #readerFor(tablet: Tablet, request: RowRequest): RowReader | undefined {
    const idle = this.#idle.get(tablet)
    if (idle?.suits(request)) {
      this.#idle.set(tablet, undefined)
      this.#ports.telemetry.probe('row reader used again')
      return idle
    }
    return tablet.mayLookUp({ ranges: [request.range], iterators: [] }) ? new RowReader(tablet, request) : undefined
  }

  #keepIn<Reader>(idle: Map<Tablet, Reader>, tablet: Tablet, reader: Reader): void {
    if (idle.size === 0) this.#ports.clock.after(IDLE_MS_MAX, () => idle.clear())
    if (idle.size < IDLE_READERS_MAX(this.#ports) || idle.has(tablet)) idle.set(tablet, reader)
  }
}
