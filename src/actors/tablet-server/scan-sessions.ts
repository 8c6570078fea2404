import { MoraineError } from '../../base/errors.js'
import type { Pieces } from '../../base/pieces.js'
import type { Configuration } from '../../config/configuration.js'
import type { Clock } from '../../platform/ports.js'
import { type Message, SERVER_WAIT_MS } from '../../protocol/rpc.js'
import type { Tablet } from '../tablet/tablet.js'
import { type ScanRequest, ScanSession } from './scan-session.js'

/** Short, because a client can cancel only once it has learnt the session's id. */
const FIRST_PAGE_WAIT_MS = 100

type Page = Message<{ session?: string | undefined }, Pieces>

/** A server's open scans. Dropping one costs its client only a new start from the last row that it got. */
export class ScanSessions {
  readonly #clock: Clock
  readonly #configuration: () => Configuration
  /** Longest idle first. */
  readonly #sessions = new Map<string, ScanSession>()
  #started = 0

  constructor(clock: Clock, configuration: () => Configuration) {
    this.#clock = clock
    this.#configuration = configuration
  }

  all(): ScanSession[] {
    return [...this.#sessions.values()]
  }

  start(tablet: Tablet, request: ScanRequest): Promise<Page> {
    const session = new ScanSession(tablet, request)
    if (this.#sessions.size >= this.#configuration().get('tserver.session.max'))
      this.#drop(this.#sessions.keys().next().value!)
    return this.#reply(String(++this.#started), session, FIRST_PAGE_WAIT_MS)
  }

  continue(id: string, page: number, user: string): Promise<Page> {
    const session = this.#sessions.get(id)
    if (session?.request.user !== user || session.pagesSent !== page) throw sessionGone()
    return this.#reply(id, session, SERVER_WAIT_MS)
  }

  close(id: string, user: string): void {
    if (this.#sessions.get(id)?.request.user === user) this.#drop(id)
  }

  dropWhere(matches: (session: ScanSession) => boolean): void {
    for (const [id, session] of this.#sessions) if (matches(session)) this.#drop(id)
  }

  dropIdle(): void {
    const usedAfter = this.#clock.monotonic() - this.#configuration().get('tserver.session.idle.max')
    this.dropWhere((session) => session.lastUsedAt < usedAfter)
  }

  async #reply(id: string, session: ScanSession, waitMs: number): Promise<Page> {
    this.#sessions.delete(id)
    this.#sessions.set(id, session)
    try {
      const { parts, done } = await session.page(waitMs)
      if (done) this.#drop(id)
      return { value: { session: done ? undefined : id }, parts }
    } catch (error) {
      // A session that was dropped under its reader fails in many ways, such as on a file that is now collected.
      if (!this.#sessions.has(id)) throw sessionGone()
      this.#drop(id)
      throw error
    }
  }

  #drop(id: string): void {
    this.#sessions.get(id)?.close()
    this.#sessions.delete(id)
  }
}

function sessionGone(): MoraineError {
  return new MoraineError('NOT_SERVING', 'The server no longer has this scan')
}
