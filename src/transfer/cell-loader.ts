import { counted } from '../base/counted.js'
import { invalidArgument } from '../base/errors.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import { Mutation } from '../data/mutation.js'
import { listColumns } from './columns.js'
import { CSV_HEADER, parseCsvCell } from './csv-cell.js'
import type { Destination } from './destination.js'
import { jsonFields } from './json-fields.js'
import { CELL_FIELDS, type CellFields, parseJsonlCell } from './jsonl-cell.js'
import type { Loader, LoadTarget, RepeatPolicy } from './loader.js'
import type { Notify } from './notices.js'
import type { SourceRecord } from './record.js'

const COLUMN_FIELDS = ['row', 'family', 'qualifier', 'visibility'] as const
const EQUAL_BYTES_MAX: number = 2 ** 29
const CELL_OVERHEAD_BYTES = 128

/** Loads what `dump` wrote: each record is one cell, with its own label and timestamp. */
export class CellLoader implements Loader {
  readonly #target: LoadTarget
  readonly #repeats: RepeatPolicy | undefined
  readonly #notify: Notify
  #destination: Destination | undefined
  /** Cells of one key. A scan gives the later write first, so they are written backwards. */
  #equal: { readonly cell: CellFields; readonly line: number }[] = []
  #equalBytes = 0
  #versions = 0
  #sorted = true

  constructor(target: LoadTarget, repeats: RepeatPolicy | undefined, notify: Notify) {
    this.#target = target
    this.#repeats = repeats
    this.#notify = notify
  }

  async add(record: SourceRecord): Promise<void> {
    if (!this.#destination) requireCellFields(record)
    const cell = 'json' in record ? parseJsonlCell(record.json) : parseCsvCell(record.values as string[])
    this.#target.tally.canRead(cell.visibility)
    this.#destination ??= await this.#target.open()
    const last = this.#equal.at(-1)?.cell
    const order = last ? compareColumns(last, cell) : -1
    this.#versions = (order === 0 ? this.#versions : 0) + (cell.deleted ? 0 : 1)
    if (order > 0 && this.#sorted) await this.#allowDisorder(this.#destination, record.line)
    if (this.#versions > this.#destination.versionsMax) await this.#allowVersions(this.#destination)
    if (order !== 0 || last?.timestamp !== cell.timestamp) await this.finish()
    this.#equalBytes += cell.row.length + cell.qualifier.length + cell.value.length + CELL_OVERHEAD_BYTES
    if (this.#equalBytes > EQUAL_BYTES_MAX) throw invalidArgument('Cells with one key and timestamp exceed 512 MiB')
    this.#equal.push({ cell, line: record.line })
  }

  async finish(): Promise<void> {
    const cells = this.#equal.reverse()
    this.#equal = []
    this.#equalBytes = 0
    const { tally } = this.#target
    for (const { cell, line } of cells) {
      const { row, family, qualifier, value } = cell
      const mutation = new Mutation(row)
      if (cell.deleted) mutation.delete(family, qualifier, cell)
      else mutation.put(family, qualifier, value, cell)
      await this.#destination!.add(mutation, line)
      tally.count(1, tally.canRead(cell.visibility))
    }
  }

  async #allowVersions(destination: Destination): Promise<void> {
    if (this.#repeats === 'last') return
    if (await destination.keepAllVersions()) {
      return this.#notify('The file has several versions of a cell, so the new table keeps all versions.')
    }
    throw invalidArgument(
      `The table keeps ${counted(destination.versionsMax, 'version')} of a cell, and the file has more. ` +
        "Load into a new table, raise the table's maxVersions, or use --repeats last",
    )
  }

  /** Versions can be counted only while they are adjacent. */
  async #allowDisorder(destination: Destination, line: number): Promise<void> {
    this.#sorted = false
    const { versionsMax } = destination
    if (this.#repeats === 'last' || versionsMax === Number.POSITIVE_INFINITY) return
    const outcome = (await destination.keepAllVersions())
      ? 'so the new table keeps all versions'
      : `but the table keeps only the newest ${counted(versionsMax, 'version')}`
    this.#notify(`Line ${line} is out of key order. The file may repeat cells, ${outcome}.`)
  }
}

function requireCellFields(record: SourceRecord): void {
  const { names } = 'json' in record ? jsonFields(record.json, []) : record
  if ('json' in record ? CELL_FIELDS.every((name) => names.includes(name)) : names.join() === CSV_HEADER) return
  throw invalidArgument(
    `This is not a dump, so name the column of the row key with --row, or use --number-rows. ${listColumns(names)}`,
  )
}

function compareColumns(a: CellFields, b: CellFields): number {
  for (const field of COLUMN_FIELDS) {
    const order = compareBytes(a[field], b[field])
    if (order !== 0) return order
  }
  return 0
}

function compareBytes(a: BytesLike, b: BytesLike): number {
  return a === b ? 0 : Buffer.compare(toBytes(a), toBytes(b))
}
