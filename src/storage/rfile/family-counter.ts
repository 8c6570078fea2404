import { invalidArgument } from '../../base/errors.js'
import { compareSpans, viewOf } from '../../data/bytes.js'
import { type CellBatch, Slot } from '../../data/cell-batch.js'
import { LISTED_ITEMS_MAX, tooLarge } from './format.js'
import { hashSpan } from './hash.js'

/** Past either bound the default group's families go unrecorded, as the format allows. */
const RECORDED_FAMILIES_MAX = 1000
const RECORDED_BYTES_MAX: number = 1024 * 1024

export interface FamilyCount {
  readonly family: Buffer
  readonly cells: number
}

interface Tally {
  readonly family: Buffer
  readonly view: DataView
  readonly group: number
  readonly sameHash: Tally | undefined
  cells: number
}

/** Counts the cells of each family of a file being written, and keeps every family in one group. */
export class FamilyCounter {
  readonly #path: string
  // Keyed by hash, so that looking up a cell's family allocates nothing.
  readonly #byHash = new Map<number, Tally>()
  #group = 0
  #groupName: string | undefined
  #tallies: Tally[] | undefined = []
  #recordedBytes = 0
  /** The default group's share is set aside, so that the reader's limit holds for the whole file. */
  #familiesLeft: number = LISTED_ITEMS_MAX - RECORDED_FAMILIES_MAX

  constructor(path: string) {
    this.#path = path
  }

  /** The current group's families, or undefined if there were too many to record. */
  get counts(): readonly FamilyCount[] | undefined {
    return this.#tallies
  }

  /** The default group has no name, and takes any family that no earlier group did. */
  startGroup(name: string | undefined, families: readonly Buffer[]): void {
    this.#familiesLeft -= families.length
    if (this.#familiesLeft < 0) throw tooLarge(this.#path, 'so many families in locality groups')
    this.#group++
    this.#groupName = name
    this.#tallies = []
    this.#recordedBytes = 0
    for (const family of families) {
      const tally = this.#find(viewOf(family), 0, family.length) ?? this.#record(family)
      if (tally.group !== this.#group) {
        throw invalidArgument(`The locality group "${name}" of the file ${this.#path} shares a family with another`)
      }
    }
  }

  add(batch: CellBatch): void {
    const { view, index } = batch
    let tally: Tally | undefined
    for (let cell = 0; cell < batch.count; cell++) {
      const start = index[cell * Slot.Count + Slot.Family]!
      const end = index[cell * Slot.Count + Slot.Qualifier]!
      if (!tally || !matches(tally, view, start, end)) {
        tally = this.#find(view, start, end) ?? this.#admit(batch, cell)
        if (tally && tally.group !== this.#group) throw this.#misplaced()
      }
      if (tally) tally.cells++
    }
  }

  #find(view: DataView, start: number, end: number): Tally | undefined {
    let tally = this.#byHash.get(hashSpan(view, start, end))
    while (tally && !matches(tally, view, start, end)) tally = tally.sameHash
    return tally
  }

  #admit(batch: CellBatch, cell: number): Tally | undefined {
    if (this.#groupName !== undefined) throw this.#misplaced()
    if (!this.#tallies) return undefined
    this.#recordedBytes += batch.fieldLength(cell, Slot.Family)
    if (this.#tallies.length < RECORDED_FAMILIES_MAX && this.#recordedBytes <= RECORDED_BYTES_MAX) {
      return this.#record(batch.field(cell, Slot.Family))
    }
    this.#tallies = undefined
    return undefined
  }

  #record(borrowed: Buffer): Tally {
    const family = Buffer.from(borrowed)
    const view = viewOf(family)
    const hash = hashSpan(view, 0, family.length)
    const tally = { family, view, group: this.#group, sameHash: this.#byHash.get(hash), cells: 0 }
    this.#byHash.set(hash, tally)
    this.#tallies?.push(tally)
    return tally
  }

  #misplaced(): Error {
    const group = this.#groupName === undefined ? 'default locality group' : `locality group "${this.#groupName}"`
    return invalidArgument(`A cell's family does not belong to the ${group} of the file ${this.#path}`)
  }
}

function matches(tally: Tally, view: DataView, start: number, end: number): boolean {
  const { length } = tally.family
  return end - start === length && compareSpans(tally.view, 0, length, view, start, end) === 0
}
