import { checkMethods, immediate, promised } from '../base/call-checks.js'
import * as is from '../base/value-checks.js'
import type { Cell } from '../data/cell.js'
import { type PartBounds, partBounds } from '../data/lexicoders/composites.js'
import { CELL_OPTIONS, type CellOptions, type Mutation } from '../data/mutation.js'
import type { Range } from '../data/range.js'
import type { Count } from '../data/row-counts.js'
import type { CallOptions } from './connection.js'
import { authorizations, CALL } from './option-checks.js'
import { PAGE, type Page, type PageOptions } from './page.js'
import type { Scan } from './scan.js'
import { BATCH_SCAN, type ScanOptions } from './scan-options.js'
import { type ViewInput, type ViewKey, ViewLayout, type ViewRow, type ViewSchema } from './view-layout.js'

export type ViewRowOptions = Pick<ScanOptions, 'authorizations' | 'signal'>
export type ViewGetOptions = Pick<ScanOptions, 'snapshot'> & ViewRowOptions
export type ViewScanOptions = Pick<ScanOptions, 'range' | 'reverse' | 'rowLimit' | 'timeoutMs'> & ViewGetOptions
export type ViewPageOptions = ViewScanOptions & Pick<PageOptions, 'cursor'>

/** The objects of a scan. Nothing is read until it is iterated. */
export interface ViewScan<Row> extends AsyncIterable<Row> {
  toArray(): Promise<Row[]>
}

/** A database, or a narrowed handle. */
interface Source {
  get(table: string, row: Buffer, options: ScanOptions): Promise<Cell[]>
  scan(table: string, options: ScanOptions): Scan
  page(table: string, options: PageOptions): Promise<Page>
  count(table: string, options: ScanOptions): Promise<Count>
  write(table: string, mutations: readonly Mutation[], options: CallOptions): Promise<void>
  deleteRow(table: string, row: Buffer, options: ViewRowOptions | undefined): Promise<void>
}

/** A table as plain objects, one for each row. It stores nothing of its own, and each call is one call of the database. */
export class View<Schema extends ViewSchema> {
  readonly #db: Source
  readonly #table: string
  readonly #layout: ViewLayout

  /** @internal */
  constructor(db: Source, table: string, schema: Schema) {
    this.#db = db
    this.#table = table
    this.#layout = new ViewLayout(schema)
  }

  async get(key: ViewKey<Schema>, options?: ViewGetOptions): Promise<ViewRow<Schema> | undefined> {
    const cells = await this.#db.get(this.#table, this.#layout.rowOf(key), this.#selecting(options))
    return cells.length === 0 ? undefined : this.#objectOf(cells)
  }

  /** Durable when it resolves. Each object is written wholly or not at all. */
  async put(
    objects: ViewInput<Schema> | readonly ViewInput<Schema>[],
    options: CellOptions & CallOptions = {},
  ): Promise<void> {
    const { visibility, timestamp, signal } = options
    const listed = (Array.isArray(objects) ? objects : [objects]) as readonly ViewInput<Schema>[]
    const mutations = listed.map((object) => this.#layout.mutationOf(object, { visibility, timestamp }))
    await this.#db.write(this.#table, mutations, { signal })
  }

  /** Deletes the row as `db.deleteRow` does, with any columns that the view does not name. */
  async delete(key: ViewKey<Schema>, options?: ViewRowOptions): Promise<void> {
    await this.#db.deleteRow(this.#table, this.#layout.rowOf(key), options)
  }

  scan(options?: ViewScanOptions): ViewScan<ViewRow<Schema>> {
    const scan = this.#db.scan(this.#table, this.#selecting(options))
    const objectOf = (cells: readonly Cell[]): ViewRow<Schema> => this.#objectOf(cells)
    const objects: ViewScan<ViewRow<Schema>> = {
      async *[Symbol.asyncIterator]() {
        for await (const cells of scan.rows()) yield objectOf(cells)
      },
      async toArray() {
        const all: ViewRow<Schema>[] = []
        for await (const object of objects) all.push(object)
        return all
      },
    }
    return checkMethods('scan', objects, { toArray: promised() })
  }

  async page(options?: ViewPageOptions): Promise<Page<ViewRow<Schema>>> {
    const page = await this.#db.page(this.#table, this.#selecting(options))
    return { ...page, rows: page.rows.map((cells) => this.#objectOf(cells)) }
  }

  count(options?: ViewScanOptions): Promise<Count> {
    return this.#db.count(this.#table, this.#selecting(options))
  }

  /** The rows whose key begins with exactly these parts. `next` bounds the part after them. */
  range(leading: Partial<ViewKey<Schema>>, next?: PartBounds<ViewKey<Schema>[keyof Schema['key']]>): Range {
    return this.#layout.rangeOf(leading, next)
  }

  /** For the calls of the database itself, such as `increment`. */
  row(key: ViewKey<Schema>): Buffer {
    return this.#layout.rowOf(key)
  }

  /** What `put` would write, for a writer. */
  mutation(object: ViewInput<Schema>, options?: CellOptions): Mutation {
    return this.#layout.mutationOf(object, options)
  }

  #selecting<Options extends CallOptions>(options: Options | undefined): Options & Pick<ScanOptions, 'columns'> {
    const columns = this.#layout.columns.map(({ family, qualifier }) => ({ family, qualifier }))
    return { ...options!, signal: options?.signal, columns }
  }

  #objectOf(cells: readonly Cell[]): ViewRow<Schema> {
    return this.#layout.objectOf(cells) as ViewRow<Schema>
  }
}

/** The layout checks the names and the values. */
const object = is.such('an object', (value) => typeof value === 'object' && value !== null && !('then' in value))
const ROW: is.Fields<ViewRowOptions> = { authorizations, ...CALL }
const GET: is.Fields<ViewGetOptions> = { snapshot: is.text, ...ROW }
const { range, reverse, rowLimit, timeoutMs } = BATCH_SCAN
const SCAN: is.Fields<ViewScanOptions> = { range, reverse, rowLimit, timeoutMs, ...GET }
const BY_KEY: is.ShapeRules = {
  hints: Object.fromEntries(
    ['prefix', 'where', 'key'].map((name) => [name, 'Give a range, such as view.range({ tenant }).']),
  ),
}

checkMethods('view', View.prototype, {
  get: promised({ key: object, options: is.options(GET) }),
  put: promised({ objects: is.oneOrMany(object), options: is.options({ ...CELL_OPTIONS, ...CALL }) }),
  delete: promised({ key: object, options: is.options(ROW) }),
  scan: immediate({ options: is.options(SCAN, BY_KEY) }),
  page: promised({ options: is.options({ ...SCAN, rowLimit: PAGE.rowLimit, cursor: PAGE.cursor }, BY_KEY) }),
  count: promised({ options: is.options(SCAN, BY_KEY) }),
  range: immediate({ leading: object, next: partBounds }),
  row: immediate({ key: object }),
  mutation: immediate({ object, options: is.options(CELL_OPTIONS) }),
})
