import type { Authorizations } from '../data/authorizations.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import { evaluateLabel } from '../data/label-grammar.js'
import type { Destination } from './destination.js'
import type { SourceRecord } from './record.js'

/** What to do when a file repeats a row key, or a dump has more versions than the table keeps. */
export const REPEAT_POLICIES = ['stop', 'last', 'keep'] as const
export type RepeatPolicy = (typeof REPEAT_POLICIES)[number]

/** Turns records into mutations. */
export interface Loader {
  /** If it throws over the record, nothing of that record was added. */
  add(record: SourceRecord): Promise<void>
  /** Adds what it has held back, and frees what it holds. */
  finish(): Promise<void>
}

export interface LoadTarget {
  /** Opens it at the first call, so that a file that is refused outright leaves no table behind. */
  readonly open: () => Promise<Destination>
  readonly tally: Tally
}

export class Tally {
  records = 0
  cells = 0
  /** Cells whose labels the loading user cannot read. */
  hiddenCells = 0
  readonly #authorizations: Authorizations
  #label: BytesLike = ''
  #readable = true

  constructor(authorizations: Authorizations) {
    this.#authorizations = authorizations
  }

  /** Throws BAD_VISIBILITY for a label that does not parse. */
  canRead(label: BytesLike): boolean {
    if (label !== this.#label) {
      this.#readable = evaluateLabel(toBytes(label), this.#authorizations)
      this.#label = label
    }
    return this.#readable
  }

  count(cells: number, readable: boolean): void {
    this.records++
    this.cells += cells
    if (!readable) this.hiddenCells += cells
  }
}
