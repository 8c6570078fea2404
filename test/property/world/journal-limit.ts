import type { MemoryJournal } from '../../../src/platform/memory/journal.js'
import type { JournalSpace } from '../../../src/platform/ports.js'

/** As a NATS server's own limit: it takes any record until it is past the limit, and then none until logs are trimmed. */
export class JournalLimit {
  readonly #journal: MemoryJournal
  #bytes = Infinity
  #isKnown = false

  constructor(journal: MemoryJournal) {
    this.#journal = journal
  }

  get isSet(): boolean {
    return this.#bytes < Infinity
  }

  get isPassed(): boolean {
    return this.isSet && this.#journal.storedBytes > this.#bytes
  }

  set(bytes: number, isKnown: boolean): void {
    this.#bytes = bytes
    this.#isKnown = isKnown
  }

  lift(): void {
    this.set(Infinity, false)
  }

  space(): JournalSpace {
    if (!this.#isKnown) return { limitBytes: Infinity, usedBytes: 0, logBytesMax: Infinity }
    return { limitBytes: this.#bytes, usedBytes: this.#journal.storedBytes, logBytesMax: Infinity }
  }
}
