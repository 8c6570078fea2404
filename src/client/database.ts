import { checkMethods, ENDING, promised } from '../base/call-checks.js'
import { MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import type { BytesLike } from '../data/bytes.js'
import type { Cell } from '../data/cell.js'
import type { Count } from '../data/row-counts.js'
import { describeInstance } from '../protocol/directory-calls.js'
import { PasswordCredentials } from '../security/credentials.js'
import { ConditionalWriter, type ConditionalWriterOptions } from './conditional-writer.js'
import { type CallOptions, CONNECTION, Connection } from './connection.js'
import { Constraints } from './constraints.js'
import { count } from './count.js'
import { DATA_CALLS } from './data-signatures.js'
import { deleteCells } from './delete-cells.js'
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
import { scanTable } from './table-scan.js'
import { Tables } from './tables.js'
import { Tracing } from './tracing.js'
import { Users } from './users.js'
import { Writer } from './writer.js'
import { type WriterOptions, writerLimits } from './writer-options.js'

const BATCH_SCAN_CONCURRENCY = 8

/** A connection to a store: an embedded one from `open`, or a cluster from `connect`. */
export class Database implements AsyncDisposable {
  readonly tables: Tables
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
  readonly #writers = new Set<Writer>()
  readonly #logins = new Set<Database>()
  #closed: Promise<void> | undefined

  /** @internal */
  constructor(connection: Connection, release: () => Promise<void>) {
    this.#connection = connection
    this.#release = release
    this.tables = new Tables(connection)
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

  writer(table: string, options: WriterOptions = {}): Writer {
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
    const scan = this.batchScan(table, { tolerant: true, ...options })
    const writer = this.writer(table, { signal: options.signal, timeoutMs: options.timeoutMs })
    return deleteCells(scan, writer, this.#connection.ports.clock)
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
