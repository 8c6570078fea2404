import { MoraineError } from '../../base/errors.js'
import type { Pieces } from '../../base/pieces.js'
import type { Configuration } from '../../config/configuration.js'
import type { Clock, Telemetry } from '../../platform/ports.js'
import type { Span } from '../../platform/span.js'
import { type Message, SERVER_WAIT_MS } from '../../protocol/rpc.js'
import type { Caller } from '../../security/caller.js'
import type { SmallResult } from '../../tablet/read-reply.js'
import type { Tablet } from '../../tablet/tablet.js'
import type { OfflineTablet } from './offline-tablet.js'
import { ScanMemory } from './scan-memory.js'
import { type ScanRequest, ScanSession } from './scan-session.js'

/** Short, because a client can cancel only once it has learnt the session's id. */
const FIRST_PAGE_WAIT_MS = 100
/** A scan that has not been read for this long counts as paused. */
const PAUSE_MS = 1000
/** A client asks every second for a page that it awaits. Without this, a filter would search on for one that has gone. */
const UNWATCHED_MS_MAX = 10_000

type Page = Message<{ session?: string | undefined; form?: ScanRequest['form'] }, Pieces>

/** A server's open scans. Dropping one costs its client only a new start from the last row that it got. */
export class ScanSessions {
  readonly #clock: Clock
  readonly #telemetry: Telemetry
  readonly #memory: ScanMemory
  readonly #configuration: () => Configuration
  /** Longest idle first. */
  readonly #sessions = new Map<string, ScanSession>()
  #started = 0

  constructor({ clock, telemetry }: { clock: Clock; telemetry: Telemetry }, configuration: () => Configuration) {
    this.#telemetry = telemetry
    this.#memory = new ScanMemory(() => configuration().get('tserver.memory.maps.max'))
    this.#clock = clock
    this.#configuration = configuration
  }

  /** The cells that have been flushed, and that scans still keep in memory. */
  get pinnedBytes(): number {
    return this.#memory.pinnedBytes
  }

  all(): ScanSession[] {
    return [...this.#sessions.values()]
  }

  get(id: string): ScanSession | undefined {
    return this.#sessions.get(id)
  }

  start(tablet: Tablet, request: ScanRequest): Promise<Page> {
    return this.#reply(this.#open(tablet, request), FIRST_PAGE_WAIT_MS)
  }

  async startOffline({ tablet, confirm }: OfflineTablet, request: ScanRequest): Promise<Page> {
    const session = this.#open(tablet, request)
    await confirm().catch((error: unknown) => {
      this.#drop(session.id)
      throw error
    })
    if (!this.#sessions.has(session.id)) throw sessionGone()
    return this.#reply(session, FIRST_PAGE_WAIT_MS)
  }

  /** The first page, and whether that is all. Either way no session remains. */
  async readOnce(tablet: Tablet, request: ScanRequest): Promise<SmallResult> {
    const { value, parts } = await this.#reply(this.#open(tablet, request), SERVER_WAIT_MS)
    if (value.session !== undefined) this.#drop(value.session)
    return { parts, complete: value.session === undefined }
  }

  continue(id: string, page: number, caller: Caller, span: Span | undefined): Promise<Page> {
    const session = this.#sessions.get(id)
    if (session?.request.user !== caller.name || session.pagesSent !== page) throw sessionGone()
    // The client starts again, and is then refused or reads with what it has left.
    if (!caller.mayStillRead(session.tablet.extent.tableId, session.request.authorizations) || session.relabelled) {
      this.#drop(id)
      throw sessionGone()
    }
    session.span = span
    return this.#reply(session, SERVER_WAIT_MS)
  }

  close(id: string, user: string): void {
    if (this.#sessions.get(id)?.request.user === user) this.#drop(id)
  }

  dropWhere(matches: (session: ScanSession) => boolean): void {
    for (const [id, session] of this.#sessions) if (matches(session)) this.#drop(id)
  }

  dropIdle(): void {
    const now = this.#clock.monotonic()
    const idleMsMax = this.#configuration().get('tserver.session.idle.max')
    this.dropWhere((session) => now - session.lastUsedAt > idleMsMax * session.pagesHeld)
    this.dropWhere(
      ({ running, isInsideRow, lastUsedAt }) => running && !isInsideRow && now - lastUsedAt > UNWATCHED_MS_MAX,
    )
    for (const { id } of this.#memory.overBuffered(this.all(), now - PAUSE_MS)) this.#drop(id)
    this.#dropOverPinned()
  }

  /** Charges a flushed memtable, which held the tablet's events after `afterEvent`, to the scans that still read it. */
  pin(assignment: string, afterEvent: number, bytes: number): void {
    const holders = this.all().filter(({ tablet, events }) => tablet.assignment === assignment && events > afterEvent)
    this.#memory.pin(holders, bytes)
    if (holders.length > 0) this.#dropOverPinned()
  }

  #dropOverPinned(): void {
    const deadBefore = this.#clock.monotonic() - this.#configuration().get('tserver.session.idle.max')
    for (const { id } of this.#memory.overPinned(this.all(), deadBefore)) {
      this.#telemetry.probe('scan dropped for its memory')
      this.#drop(id)
    }
  }

  #open(tablet: Tablet, request: ScanRequest): ScanSession {
    const session = new ScanSession(String(++this.#started), tablet, request)
    if (this.#sessions.size >= this.#configuration().get('tserver.session.max')) {
      const open = this.all()
      this.#drop((open.find(({ isInsideRow }) => !isInsideRow) ?? open[0]!).id)
    }
    this.#sessions.set(session.id, session)
    return session
  }

  async #reply(session: ScanSession, waitMs: number): Promise<Page> {
    const { id } = session
    this.#sessions.delete(id)
    this.#sessions.set(id, session)
    try {
      const { parts, done } = await session.page(waitMs)
      if (done) this.#drop(id)
      return { value: { session: done ? undefined : id, form: session.request.form }, parts }
    } catch (error) {
      // A session that was dropped under its reader fails in many ways, such as on a file that is now collected.
      if (!this.#sessions.has(id)) throw sessionGone()
      this.#drop(id)
      throw error
    }
  }

  #drop(id: string): void {
    const session = this.#sessions.get(id)
    if (!session) return
    session.close()
    this.#memory.release(session)
    this.#sessions.delete(id)
  }
}

function sessionGone(): MoraineError {
  return new MoraineError('NOT_SERVING', 'The server no longer has this scan')
}
