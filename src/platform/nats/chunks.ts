// A payload that fits one NATS message travels bare. A larger one travels in chunks, described by the headers below.
//
// Request:   the first chunk goes to the subject, with SIZE. The member that gets it answers with a TRANSFER id. The
//            other chunks go to `<subject>.~<id>` with OFFSET, each answered before the next; the last gets the reply.
// Reply:     the first chunk comes with SIZE and TRANSFER. The requester fetches the others from `<subject>.~<id>`.
// Broadcast: every chunk goes to the subject, with TRANSFER, SIZE and OFFSET.
//
// So a requester publishes only at or below the subject that it called, listens only to its own inbox, never learns
// a server's inbox, and has one chunk under way at a time.

import type { Msg } from 'nats'
import { MoraineError } from '../../base/errors.js'
import { toBytes } from '../../data/bytes.js'
import { type Cancel, type Clock, MESSAGE_BYTES_MAX } from '../ports.js'

export const SIZE = 'Moraine-Size'
export const OFFSET = 'Moraine-Offset'
export const TRANSFER = 'Moraine-Transfer'
/** Why a member gave a transfer up: `size`, `memory` or `framing`. */
export const REFUSED = 'Moraine-Refused'

const HELD_BYTES_MAX: number = 512 * 1024 * 1024
const HOLDS_MAX = 4096
const IDLE_MS_MAX = 15_000
/** Ends a transfer that a trickle of chunks keeps from being idle. */
const AGE_MS_MAX: number = 5 * 60_000
/** Charged for each chunk at least, so that a flood of tiny ones is bounded too. */
const CHUNK_COST_BYTES_MIN = 1024

/** No subject of the port holds a `~`. */
export function transferSubject(subject: string, transfer: string): string {
  return `${subject}.~${transfer}`
}

export function textHeader(message: Msg, name: string): string | undefined {
  return message.headers?.get(name) || undefined
}

export function numberHeader(message: Msg, name: string): number | undefined {
  const text = textHeader(message, name)
  if (text === undefined) return undefined
  if (!/^\d{1,15}$/.test(text)) throw brokenTransfer(`its ${name} header is not a number`)
  return Number(text)
}

export function brokenTransfer(how: string): MoraineError {
  return new MoraineError('UNAVAILABLE', `A chunked NATS message broke off: ${how}`)
}

/** Collects a payload from its chunks, in order. */
export class Assembly {
  readonly #sizeBytes: number
  readonly #chunks: Buffer[] = []
  #receivedBytes = 0

  constructor(sizeBytes: number) {
    if (sizeBytes > MESSAGE_BYTES_MAX) throw brokenTransfer(`it claims ${sizeBytes} bytes`)
    this.#sizeBytes = sizeBytes
  }

  get receivedBytes(): number {
    return this.#receivedBytes
  }

  /** Gives the payload once it is whole. */
  add(message: Msg): Buffer | undefined {
    const chunk = toBytes(message.data)
    const inTurn = (numberHeader(message, OFFSET) ?? 0) === this.#receivedBytes
    if (!inTurn || chunk.length === 0 || this.#receivedBytes + chunk.length > this.#sizeBytes) {
      throw brokenTransfer(`the chunk at ${this.#receivedBytes} is missing or has the wrong size`)
    }
    // A small chunk is copied, or it would pin the whole buffer that the socket read it into.
    this.#chunks.push(chunk.length * 2 < chunk.buffer.byteLength ? Buffer.from(chunk) : chunk)
    this.#receivedBytes += chunk.length
    return this.#receivedBytes === this.#sizeBytes ? Buffer.concat(this.#chunks) : undefined
  }
}

/** One transfer's share of the memory. */
export interface Hold {
  /** Counts more bytes and restarts the idle timer. False, with the hold released, if they do not fit or the transfer is too old. */
  grow(bytes: number): boolean
  release(): void
}

export interface TransferLimits {
  readonly heldBytesMax?: number
  readonly idleMsMax?: number
}

interface Budget {
  bytes: number
  holds: number
}

/** Bounds what unfinished transfers hold, in bytes, in number and in time. One client can take half at most. */
export class TransferMemory {
  readonly #clock: Clock
  readonly #idleMsMax: number
  readonly #holds = new Set<Hold>()
  readonly #heldBytesMax: number
  readonly #free: Budget
  readonly #freeByClient = new Map<string, Budget>()

  constructor(clock: Clock, { heldBytesMax = HELD_BYTES_MAX, idleMsMax = IDLE_MS_MAX }: TransferLimits) {
    this.#clock = clock
    this.#heldBytesMax = heldBytesMax
    this.#free = { bytes: heldBytesMax, holds: HOLDS_MAX }
    this.#idleMsMax = idleMsMax
  }

  /** Call `grow` at once. `onRelease` runs once, however the hold ends. */
  hold(onRelease: () => void, client?: string): Hold {
    const share = client === undefined ? undefined : this.#shareOf(client)
    const budgets = share ? [this.#free, share] : [this.#free]
    for (const budget of budgets) budget.holds--
    const deadline = this.#clock.monotonic() + AGE_MS_MAX
    let heldBytes = 0
    let cancelTimer: Cancel | undefined
    const hold: Hold = {
      grow: (bytes) => {
        const cost = bytes === 0 ? 0 : Math.max(bytes, CHUNK_COST_BYTES_MIN)
        const fits = budgets.every((budget) => cost <= budget.bytes && budget.holds >= 0)
        if (!fits || this.#clock.monotonic() > deadline) hold.release()
        if (!this.#holds.has(hold)) return false
        heldBytes += cost
        for (const budget of budgets) budget.bytes -= cost
        cancelTimer?.()
        cancelTimer = this.#clock.after(this.#idleMsMax, hold.release)
        return true
      },
      release: () => {
        if (!this.#holds.delete(hold)) return
        cancelTimer?.()
        for (const budget of budgets) {
          budget.bytes += heldBytes
          budget.holds++
        }
        if (share?.holds === HOLDS_MAX / 2) this.#freeByClient.delete(client!)
        onRelease()
      },
    }
    this.#holds.add(hold)
    return hold
  }

  releaseAll(): void {
    for (const hold of this.#holds) hold.release()
  }

  #shareOf(client: string): Budget {
    const share = this.#freeByClient.get(client) ?? { bytes: this.#heldBytesMax / 2, holds: HOLDS_MAX / 2 }
    this.#freeByClient.set(client, share)
    return share
  }
}
