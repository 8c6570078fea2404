import { MoraineError } from '../../base/errors.js'
import type { Pieces } from '../../base/pieces.js'
import type { RoundId } from '../../metadata/saved-writers.js'
import { bound } from '../../platform/bound.js'
import type { Clock, Telemetry } from '../../platform/ports.js'
import type { write } from '../../protocol/data-calls.js'
import type { Message } from '../../protocol/rpc.js'

const WRITERS_MAX = bound('replies kept for writers', 131_072, 200)
/** No sender waits this long for one reply. */
const HEARD_MS_MAX = 60_000

/** An attempt is sent again after each refusal for load. After this many, the writer has to begin another. */
const SENDS_MAX = 1000

type Reply = Message<unknown, Pieces>

interface Request {
  readonly round: RoundId
  readonly attempt: number
  /** Tells apart the sends of one attempt. */
  readonly retry: string | undefined
}

interface Latest extends Omit<Request, 'retry'> {
  readonly arrivedAt: number
  /** By `retry`. */
  readonly replies: Map<string | undefined, Promise<Reply>>
  isRefused: boolean
}

/**
 * The network may repeat a request, and its sender hears only one of the replies. Every copy must therefore get the
 * same one: a write that its sender was told is not stored could otherwise be stored by a copy. A writer has one request
 * at a server at a time, so the latest of each is enough, and an earlier one has nobody waiting for it.
 */
export class WriteReplies {
  readonly #ports: { readonly clock: Clock; readonly telemetry: Telemetry }
  readonly #onHorizon: (epoch: number) => void
  /** By writer, oldest first. */
  readonly #latest = new Map<string, Latest>()
  /** A request of this epoch or an earlier one may have been refused and forgotten. */
  #horizon = 0

  /** After `onHorizon`, the server must give out only greater epochs. */
  constructor(ports: { readonly clock: Clock; readonly telemetry: Telemetry }, onHorizon: (epoch: number) => void) {
    this.#ports = ports
    this.#onHorizon = onHorizon
  }

  /** Runs `answer` only for the first copy of a request. */
  once({ round, attempt, retry }: Request, answer: (mayBeRefused: boolean) => Promise<Reply>): Promise<Reply> {
    const known = this.#latest.get(round.writer)
    const order = known ? round.sequence - known.round.sequence || attempt - known.attempt : 1
    const given = order === 0 && known!.replies.get(retry)
    if (given) return given
    if (order < 0 || (order === 0 && known!.replies.size >= SENDS_MAX)) {
      this.#ports.telemetry.probe('superseded write dropped')
      throw new MoraineError('UNAVAILABLE', 'The writer has already sent a later request')
    }
    const arrivedAt = this.#ports.clock.monotonic()
    if (!known) this.#makeRoom(arrivedAt)
    const reply = answer(!known && round.epoch !== undefined && round.epoch <= this.#horizon)
    const replies = (order === 0 ? known!.replies : new Map()).set(retry, reply)
    const latest: Latest = { round, attempt, arrivedAt, replies, isRefused: true }
    this.#latest.delete(round.writer)
    this.#latest.set(round.writer, latest)
    return reply.then((message) => {
      latest.isRefused = (message.value as ReturnType<typeof write.response.decode>).some((tablet) => 'error' in tablet)
      return message
    })
  }

  #makeRoom(now: number): void {
    if (this.#latest.size < WRITERS_MAX(this.#ports)) return
    const [oldest] = this.#latest.values()
    // Not BUSY, which would promise that no copy of this request is ever applied.
    if (now - oldest!.arrivedAt < HEARD_MS_MAX)
      throw new MoraineError('UNAVAILABLE', 'The server has too many new writers')
    this.#latest.delete(oldest!.round.writer)
    if (!oldest!.isRefused) return
    this.#horizon = Math.max(this.#horizon, oldest!.round.epoch ?? 0)
    this.#onHorizon(this.#horizon)
  }
}
