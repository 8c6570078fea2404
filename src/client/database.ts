import { MoraineError } from '../base/errors.js'
import { describeInstance } from '../protocol/directory-calls.js'
import type { CallOptions, Connection } from './connection.js'
import { Fate } from './fate.js'
import { Iterators } from './iterators.js'
import { Namespaces } from './namespaces.js'
import type { Scan } from './scan.js'
import type { ScanOptions } from './scan-options.js'
import { Servers } from './servers.js'
import { Settings } from './settings.js'
import { scanTable } from './table-scan.js'
import { Tables } from './tables.js'
import { Users } from './users.js'
import { Writer, type WriterOptions } from './writer.js'

/** A connection to a store: an embedded one from `open`, or a cluster from `connect`. */
export class Database implements AsyncDisposable {
  readonly tables: Tables
  readonly namespaces: Namespaces
  readonly iterators: Iterators
  readonly fate: Fate
  readonly settings: Settings
  readonly users: Users
  readonly servers: Servers
  readonly #connection: Connection
  readonly #release: () => Promise<void>
  readonly #writers = new Set<Writer>()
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
    this.users = new Users(connection)
    this.servers = new Servers(connection)
  }

  /** The user that this connection acts as. */
  get user(): string {
    return this.#connection.user
  }

  instance(options?: CallOptions): Promise<{ readonly name: string; readonly id: string }> {
    return this.#connection.askDirectory(describeInstance, {}, options)
  }

  writer(table: string, options: WriterOptions = {}): Writer {
    if (this.#closed) throw closedError()
    let writer: Writer | undefined
    writer = new Writer(this.#connection, table, options, () => writer && this.#writers.delete(writer))
    this.#writers.add(writer)
    return writer
  }

  /** Cells in key order. Each row is read from one snapshot. */
  scan(table: string, options: ScanOptions = {}): Scan {
    return scanTable(this.#connection, table, options)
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
    const outcomes = await Promise.allSettled([...this.#writers].map((writer) => writer.close()))
    this.#connection.end(closedError())
    await this.#release()
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason
  }
}

function closedError(): MoraineError {
  return new MoraineError('CLOSED', 'The database is closed')
}
