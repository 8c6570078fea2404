// Hosting the tablets and unloading them again is most of what a brief visit to a folder costs, in time and in syncs.
import { decodeFrame } from '../base/frame.js'
import type { Bus, Cancel, Clock } from '../platform/ports.js'
import { locateMaster, locateRoot } from '../protocol/directory-calls.js'
import { DIRECTORY_SUBJECT, OWNER_TOKEN_SUBJECT } from '../protocol/subjects.js'

/** Background work, such as an unfinished operation, waits no longer than this for a request. */
const SLEEP_MS_MAX = 1000

/** Runs `start` once: at the first request that the catalog alone cannot answer, or after a short while. */
export class WakeUp {
  #start: (() => void) | undefined
  readonly #cancelTimer: Cancel

  constructor(clock: Clock, start: () => void) {
    this.#start = start
    this.#cancelTimer = clock.after(SLEEP_MS_MAX, () => this.now())
  }

  now(): void {
    const start = this.#start
    this.cancel()
    start?.()
  }

  cancel(): void {
    this.#start = undefined
    this.#cancelTimer()
  }

  watching(bus: Bus): Bus['request'] {
    return (subject, payload, options) => {
      if (this.#start && !asksCatalog(subject, payload)) this.now()
      return bus.request(subject, payload, options)
    }
  }
}

function asksCatalog(subject: string, payload: Buffer): boolean {
  if (subject !== DIRECTORY_SUBJECT) return subject === OWNER_TOKEN_SUBJECT
  try {
    const { call } = Object(decodeFrame(payload).header)
    return call !== locateMaster.name && call !== locateRoot.name
  } catch {
    // The server says what is wrong with it.
    return true
  }
}
