import { MoraineError } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import type { Clock } from '../platform/ports.js'
import type { ServerTime } from '../protocol/data-calls.js'
import type { ServerTimes } from '../routing/server-times.js'

const EPOCH_MS = 1000
const WINDOW_MS_MIN = 4000
/** The share of `instance.retry.window` for which a writer may go on using an epoch. */
const GOOD_SHARE = 0.25
/** How far one request can pull a server's epoch along. It keeps a hostile writer from exhausting the numbers. */
const LEAD_MAX = 3600

function windowMsOf(configuration: Configuration): number {
  return Math.max(WINDOW_MS_MIN, configuration.get('instance.retry.window'))
}

/** How long a tablet remembers a round, so that a writer whose epoch was already old still has the whole window. */
export function stayMsOf(configuration: Configuration): number {
  return windowMsOf(configuration) * (1 + GOOD_SHARE) + EPOCH_MS
}

/**
 * The epochs that one tablet server gives to writers. They count seconds of running time, and jump forward to any
 * greater epoch that the server meets in a tablet, a request or another server's reply. Servers thus stay close to each
 * other without a wall clock, and a writer can use one epoch on all of them.
 */
export class Epochs {
  readonly #clock: Clock
  readonly #heard: ServerTimes
  #offset: number

  /** `heard` is what the server learns, and tells others, when it writes to the metadata. */
  constructor(clock: Clock, heard: ServerTimes) {
    this.#clock = clock
    this.#heard = heard
    this.#offset = 1 - clock.monotonic() / EPOCH_MS
  }

  get current(): number {
    this.reach(this.#heard.epoch)
    return Math.max(this.#heard.epoch, Math.floor(this.#offset + this.#clock.monotonic() / EPOCH_MS))
  }

  reach(epoch: number): void {
    this.#offset = Math.max(this.#offset, epoch - this.#clock.monotonic() / EPOCH_MS)
    this.#heard.reach(epoch)
  }

  /** For the epoch of a request. After BUSY, the server has come closer to it. */
  follow(epoch: number): void {
    const greatest = this.current + LEAD_MAX
    this.reach(Math.min(epoch, greatest))
    if (epoch > greatest) throw new MoraineError('BUSY', "The server is catching up with the writer's epoch")
  }

  describe(configuration: Configuration): ServerTime {
    return {
      epoch: this.current,
      goodForMs: Math.floor(windowMsOf(configuration) * GOOD_SHARE),
      runningMs: Math.floor(this.#clock.monotonic()),
    }
  }
}
