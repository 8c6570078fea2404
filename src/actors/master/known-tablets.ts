import { bisect } from '../../data/batch-search.js'
import { Key } from '../../data/key.js'
import { Range } from '../../data/range.js'
import type { DamageListener } from '../../metadata/damaged-row.js'
import { type Extent, extentKey, type Level, metadataRangeOf, metadataRow } from '../../metadata/extent.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'
import type { MetadataStore } from '../../routing/metadata-store.js'

/** With more doubts than this, and than there are tablets, all rows are read. */
const DOUBTS_KEPT = 1000

/**
 * The master's copy of one level's rows, so that a small event costs a small read. A stale row does no harm: a write
 * compares its revision, and an order names its assignment.
 */
export class KnownTablets {
  readonly #level: Level
  readonly #metadata: Pick<MetadataStore, 'readLevel' | 'readRanges'>
  readonly #onDamaged: DamageListener | undefined
  #all: readonly TabletRecord[] = []
  #doubtsAll = true
  readonly #extents = new Map<string, Extent>()
  /** A write to these failed, and may yet land. */
  readonly #uncertain = new Map<string, Extent>()
  readonly #assignments = new Set<string>()

  /** A row that goes to `onDamaged` is left out until a reading of all rows finds it mended. */
  constructor(level: Level, metadata: Pick<MetadataStore, 'readLevel' | 'readRanges'>, onDamaged?: DamageListener) {
    this.#onDamaged = onDamaged
    this.#level = level
    this.#metadata = metadata
  }

  /** In the order of their rows. */
  get all(): readonly TabletRecord[] {
    return this.#all
  }

  get hasDoubts(): boolean {
    return this.#doubtsAll || this.#doubts > 0
  }

  doubtAll(): void {
    this.#doubtsAll = true
    this.#forgetDoubts()
  }

  /** The next refresh reads the rows of all tablets within these. If `lasting`, so does each until all are read. */
  doubt(extents: Iterable<Extent>, lasting = false): void {
    for (const extent of extents) (lasting ? this.#uncertain : this.#extents).set(extentKey(extent), extent)
    this.#boundDoubts()
  }

  doubtAssignments(assignments: Iterable<string>): void {
    for (const assignment of assignments) this.#assignments.add(assignment)
    this.#boundDoubts()
  }

  /** Reads the rows that are in doubt, and gives their number. */
  async refresh(): Promise<number> {
    const ranges = this.#doubtsAll || this.#level === 'root' ? undefined : this.#doubtedRanges()
    this.#doubtsAll = false
    if (ranges) this.#forgetPassingDoubts()
    else this.#forgetDoubts()
    if (ranges?.length === 0) return 0
    try {
      const read = await (ranges
        ? this.#metadata.readRanges(this.#level, ranges, this.#onDamaged)
        : this.#metadata.readLevel(this.#level, this.#onDamaged))
      this.#all = ranges ? replaceRows(this.#all, ranges, read) : read
      return read.length
    } catch (error) {
      this.doubtAll()
      throw error
    }
  }

  get #doubts(): number {
    return this.#extents.size + this.#uncertain.size + this.#assignments.size
  }

  #boundDoubts(): void {
    if (this.#doubts > Math.max(DOUBTS_KEPT, this.#all.length)) this.doubtAll()
  }

  #forgetPassingDoubts(): void {
    this.#extents.clear()
    this.#assignments.clear()
  }

  #forgetDoubts(): void {
    this.#forgetPassingDoubts()
    this.#uncertain.clear()
  }

  #doubtedRanges(): Range[] {
    const named = this.#all.filter(({ location }) => location && this.#assignments.has(location.assignment))
    const extents = [...this.#extents.values(), ...this.#uncertain.values(), ...named.map(({ extent }) => extent)]
    return Range.merge(extents.map(metadataRangeOf))
  }
}

/** Puts what was `read` from the ranges in the place of what was known of them. All three lists are sorted. */
function replaceRows(
  known: readonly TabletRecord[],
  ranges: readonly Range[],
  read: readonly TabletRecord[],
): TabletRecord[] {
  const firstWhere = (tablets: readonly TabletRecord[], from: number, test: (key: Key) => boolean): number =>
    bisect(from, tablets.length, (at) => {
      const { tableId, through } = tablets[at]!.extent
      return test(Key.first({ row: metadataRow(tableId, through) }))
    })
  const pieces: TabletRecord[][] = []
  let knownAt = 0
  let readAt = 0
  for (const range of ranges) {
    const start = firstWhere(known, knownAt, (key) => !range.startsAfter(key))
    const readEnd = firstWhere(read, readAt, (key) => range.endsBefore(key))
    pieces.push(known.slice(knownAt, start), read.slice(readAt, readEnd))
    knownAt = firstWhere(known, start, (key) => range.endsBefore(key))
    readAt = readEnd
  }
  return [...pieces, known.slice(knownAt)].flat()
}
