// The life of one table, from a seed. It keeps clear of what Accumulo leaves unspecified, and of the listed differences.
import { TIMESTAMP_MIN } from '../../src/data/timestamp.js'
import { type IteratorSetting, iterators } from '../../src/index.js'
import { AUTHORIZATIONS, Draw } from './draw.js'
import {
  type Operation,
  type PlainKey,
  type PlainMutation,
  type PlainRange,
  type Scan,
  type Update,
  WHOLE_TABLE,
} from './operations.js'

const STEPS = 40
const ALL_SCOPES = ['scan', 'minc', 'majc'] as const
/** Each lies just below a boundary that the timestamps then cross, or at an end of the 64 bits. */
const FIRST_TIMES = [
  -(2n ** 63n) + 1n,
  -600n,
  2n ** 31n - 600n,
  2n ** 32n - 600n,
  2n ** 53n - 600n,
  2n ** 63n - 10n ** 6n,
]
const ERA_LENGTH = 2000

function lastVersionOf([row, family, qualifier, visibility]: PlainKey): PlainKey {
  return [row, family, qualifier, visibility, String(TIMESTAMP_MIN)]
}

export function scanAll(table: string): Scan {
  return { op: 'scan', table, ranges: [WHOLE_TABLE], columns: [], authorizations: AUTHORIZATIONS, iterators: [] }
}

export class TableScript {
  readonly #draw: Draw
  readonly #logical: boolean
  readonly #combiner: IteratorSetting | undefined
  readonly #written: { readonly row: string; readonly update: Update }[] = []
  readonly #putTimes = new Set<bigint>()
  readonly #clones: string[] = []
  #table: string
  #era: bigint
  #hasDeletedRows = false

  constructor(seed: number, table: string) {
    this.#draw = new Draw(seed)
    this.#table = table
    this.#logical = this.#draw.chance(0.4)
    this.#combiner = this.#draw.maybe(0.5, { ...this.#draw.combiner(), priority: 8 })
    this.#era = this.#draw.pick(FIRST_TIMES)
  }

  get table(): string {
    return this.#table
  }

  get hasDeletedRows(): boolean {
    return this.#hasDeletedRows
  }

  /** From its creation to a last scan of it and of its clones. */
  life(steps: number = STEPS): Operation[] {
    const operations = [...this.#create(), this.#write(), this.#write(), ...this.steps(steps)]
    return [...operations, ...[...this.#clones, this.#table].map(scanAll)]
  }

  steps(count: number): Operation[] {
    return this.#draw.several(count, count, () => [...this.#step(), this.#scan(), this.#scan()]).flat()
  }

  drop(): Operation[] {
    return [...this.#clones, this.#table].map((table) => ({ op: 'drop', table }))
  }

  /** Later operations go to this table, which holds the same cells. */
  moveTo(table: string): void {
    this.#clones.push(this.#table)
    this.#table = table
    this.#startEra()
  }

  #write(): Operation {
    const mutations = this.#draw.several(1, 12, () => this.#mutation())
    // Accumulo's writer sorts by row whenever it has to look a tablet up, which would change the logical times.
    return {
      op: 'write',
      table: this.#table,
      mutations: mutations.sort((a, b) => (a.row < b.row ? -1 : Number(a.row > b.row))),
    }
  }

  #scan(): Scan {
    const draw = this.#draw
    const scan = { op: 'scan', table: this.#table, authorizations: draw.authorizations() } as const
    const ranges = (range: () => PlainRange): PlainRange[] =>
      draw.chance(0.3) ? [WHOLE_TABLE] : draw.several(1, draw.pick([1, 1, 4]), range)
    // Accumulo's combiners give stale values to an iterator that seeks them again.
    if (!this.#combiner && draw.chance(0.25))
      return { ...scan, ranges: ranges(() => draw.rowRange()), columns: [], iterators: [draw.seekingIterator()] }

    // Above versioning: how many versions lie below it depends on what has been compacted.
    const combiners = draw.subset([{ ...draw.combiner(), priority: 21 }], 0.5)
    const byRow = draw.subset([draw.rowIterator()], 0.2)
    const range = (): PlainRange => {
      const drawn = byRow.length > 0 ? draw.rowRange() : draw.range(() => this.#key())
      if (drawn.kind !== 'keys' || !drawn.end || !(this.#combiner ?? combiners[0])) return drawn
      // Accumulo combines only the versions before the end.
      return { ...drawn, end: lastVersionOf(drawn.end) }
    }
    const chosen = [...combiners, ...draw.subset([this.#filter(), this.#filter()], 0.3), ...byRow]
    // The names keep them apart from the table's own, with which they would share options.
    const named = new Map(chosen.map((each) => [each.name, { ...each, name: `${each.name}Scan` }]))
    return { ...scan, ranges: ranges(range), columns: draw.columns(), iterators: [...named.values()] }
  }

  #create(): Operation[] {
    const draw = this.#draw
    const table = this.#table
    const versions = String(draw.pick([1, 1, 2, 3, 100]))
    const properties = {
      // Which versions a delete marker hides depends on when it is compacted away, so compactions run only on request.
      'table.compaction.major.ratio': '1000',
      'table.file.max': '1000',
      'table.file.compress.type': draw.pick(['gz', 'snappy', 'none']),
      'table.file.compress.blocksize': draw.pick(['64', '1K', '100K']),
      'table.file.compress.blocksize.index': draw.pick(['64', '128K']),
      'table.bloom.enabled': String(draw.chance(0.3)),
      ...(draw.chance(0.15) && { 'table.security.scan.visibility.default': 'a|c' }),
      ...Object.fromEntries(ALL_SCOPES.map((scope) => [`table.iterator.${scope}.vers.opt.maxVersions`, versions])),
    }
    const attached: IteratorSetting[] = [
      ...(this.#combiner ? [this.#combiner] : []),
      ...draw.subset([iterators.rowDeleting()], 0.2),
    ]
    return [
      { op: 'create', table, logical: this.#logical, splits: draw.several(0, 3, () => draw.row()) },
      { op: 'configure', table, properties },
      { op: 'setGroups', table, groups: draw.chance(0.5) ? draw.groups() : {} },
      ...attached.map((iterator): Operation => ({ op: 'attach', table, iterator, scopes: ALL_SCOPES })),
    ]
  }

  #step(): Operation[] {
    const draw = this.#draw
    const table = this.#table
    const span = draw.span()
    const kind = draw.next()
    if (kind < 0.45) return [this.#write()]
    if (kind < 0.6) return draw.several(1, 4, () => this.#writeIf())
    if (kind < 0.65) return [{ op: 'maxRow', table, span, authorizations: draw.authorizations() }]
    if (kind < 0.77) return [{ op: 'flush', table, span }]
    if (kind < 0.83) return [{ op: 'compact', table, span, iterators: draw.subset([this.#filter()], 0.3) }]
    if (kind < 0.85)
      return [
        { op: 'setGroups', table, groups: draw.groups() },
        { op: 'groups', table },
      ]
    this.#startEra()
    const check = [{ op: 'splits', table }, scanAll(table)] as const
    if (kind < 0.89) return [{ op: 'addSplits', table, splits: draw.several(1, 2, () => draw.row()) }, ...check]
    if (kind < 0.93) return [{ op: 'merge', table, span }, ...check]
    if (kind < 0.98 && !this.#logical) {
      this.#hasDeletedRows = true
      // The two are left with different tablets, which the merge makes the same again.
      return [{ op: 'deleteRows', table, span }, scanAll(table), { op: 'merge', table, span: {} }, ...check]
    }
    this.moveTo(`${table}c`)
    return [{ op: 'clone', table, newName: this.#table }]
  }

  /** Accumulo compacts as it reshapes a table, which drops delete markers. So later cells are newer than them all. */
  #startEra(): void {
    this.#era += BigInt(ERA_LENGTH)
  }

  #timestamp(isPut: boolean): string | undefined {
    if (this.#logical) return undefined
    const time = this.#era + BigInt(this.#draw.integer(0, ERA_LENGTH - 1))
    // The order of equal keys in different files is unspecified.
    if (isPut && this.#putTimes.has(time)) return this.#timestamp(isPut)
    if (isPut) this.#putTimes.add(time)
    return String(time)
  }

  #mutation(): PlainMutation {
    const draw = this.#draw
    const earlier = this.#written.length > 0 && draw.chance(0.6) ? draw.pick(this.#written) : undefined
    const row = earlier?.row ?? draw.row()
    if (draw.chance(0.02)) {
      const marker = { family: '', qualifier: '', visibility: '', value: 'DEL_ROW', timestamp: this.#timestamp(true) }
      return { row, updates: [marker] }
    }
    const updates = draw.several(1, 4, (): Update => {
      const again = earlier && draw.chance(0.5)
      const { family, qualifier, visibility } = again ? earlier.update : draw.column()
      const column = { family, qualifier, visibility }
      if (draw.chance(0.8)) return { ...column, value: draw.value(family), timestamp: this.#timestamp(true) }
      // A delete at the very timestamp of a put hides it.
      const exact = again && draw.chance(0.3) ? earlier.update.timestamp : undefined
      return { ...column, timestamp: exact && BigInt(exact) >= this.#era ? exact : this.#timestamp(false) }
    })
    this.#written.push(...updates.map((update) => ({ row, update })))
    return { row, updates }
  }

  #writeIf(): Operation {
    const draw = this.#draw
    const { row, update } = draw.pick(this.#written.slice(-20))
    const timestamp = draw.maybe(this.#combiner ? 0 : 0.3, update.timestamp)
    const conditions = [
      { ...update, timestamp, iterators: draw.subset([this.#filter()], 0.2) },
      ...draw.subset([{ ...draw.column(), iterators: [] }], 0.4),
    ]
    const { updates } = this.#mutation()
    return { op: 'writeIf', table: this.#table, row, updates, conditions, authorizations: draw.authorizations() }
  }

  #key(): PlainKey {
    const { row, update } = this.#draw.pick(this.#written)
    const timestamp = update.timestamp ?? String(this.#draw.integer(0, this.#written.length >> 2))
    return [row, update.family, update.qualifier, update.visibility, timestamp]
  }

  #filter(): IteratorSetting {
    return this.#draw.filter(() => BigInt(this.#key()[4]))
  }
}
