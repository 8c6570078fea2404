// What the stores hold, worked out from the writes that reach them and not from any server's view.

import { cellsOf } from '../../../src/data/cell.js'
import type { Commit } from '../../../src/platform/ports.js'
import { decodeWriteEvent } from '../../../src/tablet/write-event.js'
import type { World } from '../world/world.js'
import { type Columns, coverageFlaw, parseRootRecord, parseRow, type StoredTablet } from './stored-tablet.js'

// The layout of a log record, from docs/formats.md.
const FLAGS_AT = 5
const PAYLOAD_AT = 18
const [FIRST_PIECE, LAST_PIECE, FENCE] = [1, 2, 4]
const METADATA_MARK = Buffer.from('srvrev')

/** Follows every tablet's row, and checks the rules about owners, files and logs at each write. */
export class Ledger {
  /** By metadata row. */
  readonly tablets = new Map<string, StoredTablet>()
  /** The catalog's entries, by table id. */
  readonly tables = new Map<
    string,
    {
      readonly id: string
      readonly name: string
      readonly namespaceId: string
      readonly state: string
      readonly kept?: unknown
    }
  >()
  readonly files = new Set<string>()
  readonly #world: World
  readonly #checksCoverage: boolean
  readonly #rows = new Map<string, Columns>([['!0<', new Map([['~tab:~pr', '\0']])]])
  readonly #logs = new Map<string, { fenced: boolean; pieces: Buffer[] }>()
  /** The row of each assignment that has been hosted. */
  readonly #assignments = new Map<string, string>()

  constructor(world: World, checksCoverage: boolean) {
    this.#world = world
    this.#checksCoverage = checksCoverage
    this.tablets.set('!0<', parseRow('!0<', this.#rows.get('!0<')!))
  }

  tabletsOf(tableId: string): StoredTablet[] {
    return [...this.tablets.values()].filter((tablet) => tablet.tableId === tableId)
  }

  tableId(name: string): string | undefined {
    return [...this.tables.values()].find(
      (table) => table.name === name && table.namespaceId === '+default' && table.state !== 'deleting' && !table.kept,
    )?.id
  }

  committed({ puts = [], deletes = [] }: Commit): void {
    const root = puts.find(({ key }) => key === 'root-tablet')
    if (root) this.#update('+r<', parseRootRecord(JSON.parse(root.value.toString())[1]))
    for (const { key, value } of puts) {
      if (!key.startsWith('catalog/tables/')) continue
      const table = JSON.parse(value.toString())[1]
      this.tables.set(table.id, table)
      this.#checkCoverage(table.id)
    }
    for (const key of deletes) if (key.startsWith('catalog/tables/')) this.tables.delete(key.split('/')[2]!)
  }

  /** A group counts once its last piece is stored ahead of any fence. */
  appended(name: string, record: Buffer): void {
    const log = this.#logs.get(name) ?? { fenced: false, pieces: [] }
    this.#logs.set(name, log)
    const flags = record[FLAGS_AT]!
    if (log.fenced) return
    if (flags & FENCE) {
      log.fenced = true
      if (log.pieces.length > 0) this.#world.probe('log ends in a torn group')
      return
    }
    if (flags & FIRST_PIECE) log.pieces = []
    log.pieces.push(record.subarray(PAYLOAD_AT))
    if (!(flags & LAST_PIECE)) return
    const group = Buffer.concat(log.pieces.splice(0))
    for (let at = 0; at < group.length; ) {
      const start = at + 5 + group[at + 4]!
      const end = start + group.readUInt32BE(at)
      if (end > start) this.#entryStored(name, group.toString('latin1', at + 5, start), group.subarray(start, end))
      at = end
    }
  }

  fileStored(path: string): void {
    this.files.add(path)
  }

  fileRemoved(path: string): void {
    this.files.delete(path)
    for (const tablet of this.tablets.values()) this.#checkFiles(tablet)
  }

  logRemoved(name: string): void {
    for (const { row, logs } of this.tablets.values()) {
      if (logs.some(({ log }) => log === name)) this.#world.violate('missing log', `${row} still needs ${name}`)
    }
  }

  #entryStored(log: string, assignment: string, entry: Buffer): void {
    const row = this.#assignments.get(assignment)
    const tablet = row === undefined ? undefined : this.tablets.get(row)
    const isDeleted = row !== undefined && (this.tables.get(row.split(/[;<]/)[0]!)?.state ?? 'deleting') === 'deleting'
    if (!isDeleted && tablet?.logs.at(-1)?.assignment !== assignment) {
      this.#world.violate('two owners', `${log} stored a write to ${row}, which has passed to another owner`)
    }
    if (/^(\+r|!0)/.test(row ?? '') && entry.includes(METADATA_MARK)) this.#metadataStored(entry)
  }

  #metadataStored(entry: Buffer): void {
    const changed = new Set<string>()
    for (const cell of cellsOf(decodeWriteEvent(entry).cells)) {
      const row = cell.row.toString('latin1')
      const columns = this.#rows.get(row) ?? new Map()
      this.#rows.set(row, columns)
      const column = `${cell.family}:${cell.qualifier}`
      if (cell.deleted) columns.delete(column)
      else columns.set(column, cell.value.toString('latin1'))
      changed.add(row)
    }
    for (const row of changed) {
      const columns = this.#rows.get(row)!
      if (columns.size === 0) this.tablets.delete(row)
      else if (columns.has('~tab:~pr')) this.#update(row, parseRow(row, columns))
      else this.#world.violate('broken row', `${row} has only ${[...columns.keys()]}`)
    }
    for (const tableId of new Set([...changed].map((row) => row.split(/[;<]/)[0]!))) this.#checkCoverage(tableId)
  }

  #update(row: string, tablet: StoredTablet): void {
    const before = this.tablets.get(row)?.locations[0]
    const [location, second] = tablet.locations
    this.tablets.set(row, tablet)
    this.#checkFiles(tablet)
    if (second) this.#world.violate('two owners', `${row} names ${location!.server} and ${second.server}`)
    if (!location?.hosted) return
    this.#assignments.set(location.assignment, row)
    if (before?.assignment !== location.assignment)
      this.#world.violate('two owners', `${location.server} wrote to ${row}, which it had not been given`)
  }

  #checkFiles({ row, files, sideFiles }: StoredTablet): void {
    for (const path of [...files.map((file) => file.path), ...sideFiles])
      if (!this.files.has(path)) this.#world.violate('missing file', `${row} needs ${path}`)
  }

  #checkCoverage(tableId: string): void {
    if (!this.#checksCoverage) return
    const state = this.tables.get(tableId)?.state
    const flaw =
      ['online', 'offline', 'snapshot', 'deleted'].includes(state ?? '') && coverageFlaw(this.tabletsOf(tableId))
    if (flaw) this.#world.violate('coverage', `table ${tableId} has ${flaw}`)
  }
}
