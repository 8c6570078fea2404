// What a scan has yet to hand on, and which tablet holds the next of it.
import { EMPTY, successor } from '../data/bytes.js'
import { Key } from '../data/key.js'
import { Range } from '../data/range.js'
import { type RowSpan, spanRange } from '../data/row-span.js'
import { takeFrom } from '../iterators/backwards.js'
import type { TabletLocation } from './location-cache.js'

const RANGES_PER_SESSION_MAX = 4096
/** Few tables have a split point after it, so one look-up usually finds the last tablet. */
const LATE_ROW: Buffer = Buffer.alloc(16, 0xff)

type Locate = (row: Buffer) => Promise<TabletLocation>

/** The ranges of one session. A session ends between rows, so that each row is read from one snapshot. */
export interface Claim {
  readonly ranges: Range[]
  /** Records that all of them have been handed on. */
  finish(): void
}

export interface ScanProgress {
  readonly done: boolean
  /** The tablet to read next, or undefined if nothing is left. */
  locate(locate: Locate): Promise<TabletLocation | undefined>
  /** For the tablet that `locate` gave. */
  claim(tablet: RowSpan): Claim
  /** Records that all has been handed on that comes before this key, in the order of the scan. */
  advanceTo(key: Key): void
}

export class ForwardProgress implements ScanProgress {
  readonly #ranges: readonly Range[]
  /** Everything before this has been handed on. Undefined at the end. */
  #remaining: Range | undefined = Range.all()
  #firstRange = 0

  constructor(ranges: readonly Range[]) {
    this.#ranges = ranges
  }

  get done(): boolean {
    return this.#remaining === undefined
  }

  async locate(locate: Locate): Promise<TabletLocation | undefined> {
    const ranges = this.#ranges
    const remaining = this.#remaining!
    while (this.#firstRange < ranges.length && !ranges[this.#firstRange]!.intersect(remaining)) this.#firstRange++
    const first = ranges[this.#firstRange]?.intersect(remaining)
    if (first) return locate(first.start?.row ?? EMPTY)
    this.#remaining = undefined
    return undefined
  }

  claim(tablet: RowSpan): Claim {
    const ranges = this.#ranges
    const window = spanRange(tablet).intersect(this.#remaining!)!
    const inside: Range[] = []
    const until = (next: Key | undefined): Claim => ({
      ranges: inside,
      finish: () => {
        this.#remaining = next && new Range(next, undefined)
      },
    })
    for (let at = this.#firstRange; at < ranges.length; at++) {
      const range = ranges[at]!.intersect(window)
      if (!range) break
      const previousEnd = inside.length >= RANGES_PER_SESSION_MAX ? inside.at(-1)!.end : undefined
      if (previousEnd && range.start && !previousEnd.row.equals(range.start.row))
        return until(Key.opening(range.start.row))
      inside.push(range)
    }
    const next = tablet.through && Key.opening(successor(tablet.through))
    return until(next && !ranges.at(-1)!.endsBefore(next) ? next : undefined)
  }

  advanceTo(key: Key): void {
    this.#remaining = this.#remaining!.intersect(new Range(key, undefined))
  }
}

/** Rows descend, but the cells of a row ascend. So what is left of a row that was begun is its end. */
export class ReverseProgress implements ScanProgress {
  /** Sorted, and exactly what is left. */
  readonly #ranges: Range[]

  constructor(ranges: readonly Range[]) {
    this.#ranges = [...ranges]
  }

  get done(): boolean {
    return this.#ranges.length === 0
  }

  async locate(locate: Locate): Promise<TabletLocation | undefined> {
    const last = this.#ranges.at(-1)
    if (!last) return undefined
    const { end, endInclusive } = last
    if (end) {
      // A range through a tablet's last row ends at that row's successor, which is in the next tablet.
      const endsRow = !endInclusive && end.opensRow && end.row.at(-1) === 0
      return locate(endsRow ? end.row.subarray(0, -1) : end.row)
    }
    let location = await locate(LATE_ROW)
    while (location.extent.through) location = await locate(successor(location.extent.through))
    return location
  }

  claim({ after }: RowSpan): Claim {
    const ranges = this.#ranges
    const tabletStart = after && Key.opening(successor(after))
    const crowdedRow =
      ranges.length > RANGES_PER_SESSION_MAX ? ranges.at(-RANGES_PER_SESSION_MAX)!.start!.row : undefined
    const start = crowdedRow && (!after || crowdedRow.compare(after) > 0) ? Key.opening(crowdedRow) : tabletStart
    return { ranges: takeFrom([...ranges], start), finish: () => void takeFrom(ranges, start) }
  }

  advanceTo(key: Key): void {
    const ranges = this.#ranges
    takeFrom(ranges, key.following('row'))
    const restOfRow = takeFrom(ranges, key)
    takeFrom(ranges, Key.opening(key.row))
    for (const range of restOfRow) ranges.push(range)
  }
}
