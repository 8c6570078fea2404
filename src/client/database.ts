import { checkMethods, ENDING, promised } from '../base/call-checks.js'
import { MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { type BytesLike, copyBytes } from '../data/bytes.js'
import type { Cell } from '../data/cell.js'
import type { Mutation } from '../data/mutation.js'
import { Range } from '../data/range.js'
import type { Count } from '../data/row-counts.js'
import { describeInstance } from '../protocol/directory-calls.js'
import { PasswordCredentials } from '../security/credentials.js'
import { ChangeFeed } from './changes/change-feed.js'
import { type ChangeOptions, toChangePlan } from './changes/change-options.js'
import { ConditionalWriter, type ConditionalWriterOptions } from './conditional-writer.js'
import { type CallOptions, CONNECTION, Connection } from './connection.js'
import { Constraints } from './constraints.js'
import { count } from './count.js'
import { DATA_CALLS } from './data-signatures.js'
import { deleteCells } from './delete-cells.js'
import { type DeleteRowOptions, DirectWrites, type IncrementOptions } from './direct-writes.js'
import { Fate } from './fate.js'
import { type GetCellOptions, type GetOptions, getCell, getRow } from './get.js'
import {
  type InputSplit,
  type InputSplitOptions,
  inputSplits,
  type SplitScanOptions,
  scanSplit,
} from './input-splits.js'
import { Iterators } from './iterators.js'
import { type MaxRowOptions, maxRow } from './max-row.js'
import { MultiWriter } from './multi-writer.js'
import { Namespaces } from './namespaces.js'
import { NarrowedDatabase } from './narrowed-database.js'
import { callOptions } from './option-checks.js'
import { type Page, type PageOptions, page } from './page.js'
import type { Scan } from './scan.js'
import type { BatchScanOptions, ScanOptions } from './scan-options.js'
import { Servers } from './servers.js'
import { Settings } from './settings.js'
import { Snapshots } from './snapshots.js'
import { NamedTable } from './table-ids.js'
import { scanTable } from './table-scan.js'
import { Tables } from './tables.js'
import { Tracing } from './tracing.js'
import { Users } from './users.js'
import { View } from './view.js'
import type { ViewSchema } from './view-layout.js'
import { Writer } from './writer.js'
import { type WriterOptions, writerLimits } from './writer-options.js'

const BATCH_SCAN_CONCURRENCY = 8

/** A connection to a store: an embedded one from `open`, or a cluster from `connect`. */
export class Database implements AsyncDisposable {
  readonly tables: Tables
  readonly snapshots: Snapshots
  readonly namespaces: Namespaces
  readonly iterators: Iterators
  readonly fate: Fate
  readonly settings: Settings
  readonly constraints: Constraints
  readonly users: Users
  readonly servers: Servers
  readonly tracing: Tracing
  readonly #connection: Connection
  readonly #release: () => Promise<void>
  readonly #direct: DirectWrites
  readonly #writers = new Set<Writer>()
  readonly #logins = new Set<Database>()
  #closed: Promise<void> | undefined

  /** @internal */
  constructor(connection: Connection, release: () => Promise<void>) {
    this.#connection = connection
    this.#release = release
    this.#direct = new DirectWrites(connection)
    this.tables = new Tables(connection)
    this.snapshots = new Snapshots(connection)
    this.namespaces = new Namespaces(connection)
    this.iterators = new Iterators(connection)
    this.fate = new Fate(connection)
    this.settings = new Settings(connection)
    this.constraints = new Constraints(connection)
    this.users = new Users(connection)
    this.servers = new Servers(connection)
    this.tracing = new Tracing(connection)
  }

  /** @internal */
  get [CONNECTION](): Connection {
    return this.#connection
  }

  /** The user that this connection acts as. */
  get user(): string {
    return this.#connection.user
  }

  instance(options?: CallOptions): Promise<{ readonly name: string; readonly id: string }> {
    return this.#connection.askDirectory(describeInstance, {}, options)
  }

  /** Another user's connection to the same store, over the same link. It closes with this one, if not before. */
  async login(user: string, password: string, options?: CallOptions): Promise<Database> {
    if (this.#closed) throw closedError()
    const { ports, timeoutMs } = this.#connection
    const connection = new Connection(ports, {
      credentials: new PasswordCredentials(user, password),
      timeoutMs,
    })
    const detach = this.#connection.onEnd(undefined, (reason) => connection.end(reason))
    const db: Database = new Database(connection, async () => {
      detach()
      this.#logins.delete(db)
    })
    this.#logins.add(db)
    await db.instance(options).catch((error: unknown) => db.close().then(() => Promise.reject(error)))
    return db
  }

  /** A handle that reads and writes under these authorizations alone. It is cheap: make one for each request. */
  withAuthorizations(authorizations: readonly BytesLike[]): NarrowedDatabase {
    return new NarrowedDatabase(this, authorizations)
  }

  /**
   * Stores one mutation or many, in order and exactly once, and resolves when they are durable. Any number of callers may
   * write at once: they share rounds, and each gets its own outcome. It fails with a `WriteError`.
   */
  write(table: string, mutations: Mutation | readonly Mutation[], options?: CallOptions): Promise<void> {
    return this.#closed ? Promise.reject(closedError()) : this.#direct.write(table, mutations, options?.signal)
  }

  /**
   * Adds to the whole number in a cell, which is decimal text and counts as 0 when absent, and gives the new value. It
   * counts exactly once, also through a fail-over. The result is a bigint if the amount is one.
   */
  increment(
    table: string,
    row: BytesLike,
    family: BytesLike,
    qualifier: BytesLike,
    amount?: number,
    options?: IncrementOptions,
  ): Promise<number>
  increment(
    table: string,
    row: BytesLike,
    family: BytesLike,
    qualifier: BytesLike,
    amount: bigint,
    options?: IncrementOptions,
  ): Promise<bigint>
  async increment(
    table: string,
    row: BytesLike,
    family: BytesLike,
    qualifier: BytesLike,
    amount: number | bigint = 1,
    options: IncrementOptions = {},
  ): Promise<number | bigint> {
    if (this.#closed) throw closedError()
    return this.#direct.increment(table, { row, family, qualifier }, amount, options)
  }

  /** Deletes every cell of the row that the caller's labels show, in one step. Cells with other labels stay. */
  async deleteRow(table: string, row: BytesLike, options: DeleteRowOptions = {}): Promise<void> {
    if (this.#closed) throw closedError()
    const range = Range.exact(row)
    const own = { authorizations: options.authorizations?.map(copyBytes), signal: options.signal }
    if (!(await this.#direct.deleteRow(table, row, own))) await this.deleteCells(table, { ...own, range })
  }

  /** The table as plain objects, with the types that the schema's codecs give. It is cheap, and asks no server. */
  view<Schema extends ViewSchema>(table: string, schema: Schema): View<Schema> {
    return new View(this, table, schema)
  }

  writer(table: string, options: WriterOptions = {}): Writer {
    return this.#openWriter(new NamedTable(this.#connection.tableIds, table), options)
  }

  #openWriter(table: NamedTable, options: WriterOptions): Writer {
    if (this.#closed) throw closedError()
    let writer: Writer | undefined
    writer = new Writer(this.#connection, table, options, () => writer && this.#writers.delete(writer))
    this.#writers.add(writer)
    return writer
  }

  /** One writer for many tables, with one memory bound. */
  multiWriter(options: WriterOptions = {}): MultiWriter {
    if (this.#closed) throw closedError()
    const { memoryBytes } = writerLimits(options, this.#connection.timeoutMs)
    return new MultiWriter((table) => this.writer(table, options), memoryBytes)
  }

  conditionalWriter(table: string, options: ConditionalWriterOptions = {}): ConditionalWriter {
    return new ConditionalWriter(this.#connection, table, options)
  }

  /** Deletes the cells that a batch scan with these options shows, and gives their number. It is not atomic. */
  async deleteCells(table: string, options: BatchScanOptions): Promise<number> {
    // Markers for the cells of one table must never reach another that has taken its name.
    const named = new NamedTable(this.#connection.tableIds, table, {
      mayGuess: !options.offline && [options.range ?? true].flat().length > 0,
    })
    const concurrency = options.concurrency ?? BATCH_SCAN_CONCURRENCY
    const scan = scanTable(this.#connection, table, { tolerant: true, ...options }, { concurrency, named })
    return deleteCells(scan, this.#openWriter(named, { signal: options.signal, timeoutMs: options.timeoutMs }))
  }

  /** The cells of one row, from one snapshot. */
  get(table: string, row: BytesLike, options?: GetOptions): Promise<Cell[]>
  /** The newest cell of one column and label. Unless `visibility` names the label, it is the visible one that sorts first. */
  get(
    table: string,
    row: BytesLike,
    family: BytesLike,
    qualifier: BytesLike,
    options?: GetCellOptions,
  ): Promise<Cell | undefined>
  async get(
    table: string,
    row: BytesLike,
    which: BytesLike | GetOptions = {},
    qualifier?: BytesLike,
    options: GetCellOptions = {},
  ): Promise<Cell[] | Cell | undefined> {
    if (!is.isBytesLike(which)) return getRow(this.#connection, table, row, which)
    return getCell(this.#connection, table, row, { family: which, qualifier: qualifier! }, options)
  }

  /** Cells in key order. Each row is read from one snapshot. */
  scan(table: string, options: ScanOptions = {}): Scan {
    return scanTable(this.#connection, table, options, { concurrency: 1 })
  }

  /** Each mutation of a table that has `table.changes.retention`, as it is applied. */
  changes(table: string, options: ChangeOptions = {}): ChangeFeed {
    this.#connection.requireOpen()
    return new ChangeFeed(this.#connection, toChangePlan(table, options, this.#connection.timeoutMs), options.signal)
  }

  /** Like `scan`, but from several tablets at once. Rows come in any order, each with its cells together. */
  batchScan(table: string, options: BatchScanOptions = {}): Scan {
    return scanTable(this.#connection, table, options, { concurrency: options.concurrency ?? BATCH_SCAN_CONCURRENCY })
  }

  /** Some whole rows, and a cursor for the next of them. Give every page the same options. */
  page(table: string, options: PageOptions = {}): Promise<Page> {
    return page(this.#connection, table, options)
  }

  /** How many rows and cells a scan with these options would show. The servers do the counting. */
  count(table: string, options: BatchScanOptions = {}): Promise<Count> {
    return count(this.#connection, table, options)
  }

  /** The greatest row in which a scan with these options would show a cell. */
  maxRow(table: string, options: MaxRowOptions = {}): Promise<Buffer | undefined> {
    return maxRow(this.#connection, table, options)
  }

  /** Divides a scan by tablet, for workers to read with `scanSplit`. */
  inputSplits(table: string, options: InputSplitOptions = {}): Promise<InputSplit[]> {
    return inputSplits(this.#connection, table, options)
  }

  scanSplit(split: InputSplit, options: SplitScanOptions = {}): Scan {
    return scanSplit(this.#connection, split, options)
  }

  /** Closes the writers that are still open, and fails if one of them does, or has failed unheard. Scans under way fail with CLOSED. */
  close(): Promise<void> {
    this.#closed ??= this.#close()
    return this.#closed
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #close(): Promise<void> {
    const outcomes = await Promise.allSettled([...this.#writers, ...this.#logins].map((each) => each.close()))
    await this.#direct.drained()
    await this.tracing.flush()
    this.#connection.end(closedError())
    await this.#release()
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason
  }
}

checkMethods('db', Database.prototype, {
  ...DATA_CALLS,
  instance: promised({ options: callOptions }),
  login: promised({ user: is.text, password: is.text, options: callOptions }),
  close: ENDING,
})

function closedError(): MoraineError {
  return new MoraineError('CLOSED', 'The database is closed')
}
