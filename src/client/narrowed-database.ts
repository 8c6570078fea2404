import { checkMethods, ENDING } from '../base/call-checks.js'
import { MoraineError } from '../base/errors.js'
import { isBytesLike } from '../base/value-checks.js'
import { Authorizations } from '../data/authorizations.js'
import { type BytesLike, copyBytes, showText, toBytes } from '../data/bytes.js'
import type { Cell } from '../data/cell.js'
import { evaluateLabel } from '../data/label-grammar.js'
import { labelBytes, Mutation } from '../data/mutation.js'
import type { Count } from '../data/row-counts.js'
import type { ChangeFeed } from './changes/change-feed.js'
import type { ChangeOptions } from './changes/change-options.js'
import type { ConditionalWriter, ConditionalWriterOptions } from './conditional-writer.js'
import type { CallOptions } from './connection.js'
import { DATA_CALLS } from './data-signatures.js'
import type { DeleteRowOptions, IncrementOptions } from './direct-writes.js'
import type { GetCellOptions, GetOptions } from './get.js'
import { type InputSplit, type InputSplitOptions, narrowedSplit, type SplitScanOptions } from './input-splits.js'
import type { MaxRowOptions } from './max-row.js'
import type { MultiWriter } from './multi-writer.js'
import type { Page, PageOptions } from './page.js'
import type { Scan } from './scan.js'
import type { BatchScanOptions, ScanOptions } from './scan-options.js'
import { View } from './view.js'
import type { ViewSchema } from './view-layout.js'
import type { Writer } from './writer.js'
import type { WriterOptions } from './writer-options.js'

/** The database itself, by the calls that a handle passes on. */
type Wider = Omit<NarrowedDatabase, 'withAuthorizations' | 'view' | 'close'>

type Authorizing = Pick<ScanOptions, 'authorizations' | 'signal'>

/**
 * The reads and writes of a database, under some of its user's authorizations. It reads only what those allow, and
 * writes only cells that it could read.
 *
 * It can only narrow: every call names these authorizations or fewer, and the servers refuse any that the user lacks.
 * It is no subclass, so that a call added to `Database` is not offered here until someone has narrowed it. For the
 * same reason it has no administration and no `login`.
 */
export class NarrowedDatabase implements AsyncDisposable {
  readonly #db: Wider
  readonly #terms: readonly Buffer[]
  readonly #held: Authorizations
  #writers: Set<Writer | MultiWriter> | undefined

  /** @internal */
  constructor(db: Wider, authorizations: readonly BytesLike[]) {
    this.#db = db
    this.#terms = authorizations.map(copyBytes)
    this.#held = new Authorizations(this.#terms)
  }

  get user(): string {
    return this.#db.user
  }

  /** Throws BAD_AUTHORIZATIONS for one that this handle lacks. */
  withAuthorizations(authorizations: readonly BytesLike[]): NarrowedDatabase {
    return new NarrowedDatabase(this.#db, this.#within(authorizations))
  }

  get(table: string, row: BytesLike, options?: GetOptions): Promise<Cell[]>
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
    which?: BytesLike | GetOptions,
    qualifier?: BytesLike,
    options?: GetCellOptions,
  ): Promise<Cell[] | Cell | undefined> {
    if (!isBytesLike(which)) return this.#db.get(table, row, this.#narrow(which))
    return this.#db.get(table, row, which, qualifier!, this.#narrow(options))
  }

  scan(table: string, options?: ScanOptions): Scan {
    return this.#db.scan(table, this.#narrow(options))
  }

  batchScan(table: string, options?: BatchScanOptions): Scan {
    return this.#db.batchScan(table, this.#narrow(options))
  }

  changes(table: string, options?: ChangeOptions): ChangeFeed {
    return this.#db.changes(table, this.#narrow(options))
  }

  async page(table: string, options?: PageOptions): Promise<Page> {
    return this.#db.page(table, this.#narrow(options))
  }

  async count(table: string, options?: BatchScanOptions): Promise<Count> {
    return this.#db.count(table, this.#narrow(options))
  }

  async maxRow(table: string, options?: MaxRowOptions): Promise<Buffer | undefined> {
    return this.#db.maxRow(table, this.#narrow(options))
  }

  async inputSplits(table: string, options?: InputSplitOptions): Promise<InputSplit[]> {
    return this.#db.inputSplits(table, this.#narrow(options))
  }

  scanSplit(split: InputSplit, options?: SplitScanOptions): Scan {
    return this.#db.scanSplit(
      narrowedSplit(split, (asked) => this.#within(asked)),
      options,
    )
  }

  async deleteCells(table: string, options: BatchScanOptions): Promise<number> {
    return this.#db.deleteCells(table, this.#narrow(options))
  }

  async write(table: string, mutations: Mutation | readonly Mutation[], options?: CallOptions): Promise<void> {
    this.#requireReadable(mutations)
    return this.#db.write(table, mutations, options)
  }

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
    amount?: number | bigint,
    options?: IncrementOptions,
  ): Promise<number | bigint> {
    this.#requireLabel(labelBytes(options?.visibility ?? ''))
    return this.#db.increment(table, row, family, qualifier, amount as number, this.#narrow(options))
  }

  async deleteRow(table: string, row: BytesLike, options?: DeleteRowOptions): Promise<void> {
    return this.#db.deleteRow(table, row, this.#narrow(options))
  }

  /** The table as plain objects, with the types that the schema's codecs give. It is cheap, and asks no server. */
  view<Schema extends ViewSchema>(table: string, schema: Schema): View<Schema> {
    return new View(this, table, schema)
  }

  writer(table: string, options?: WriterOptions): Writer {
    return this.#keep(this.#screening(this.#db.writer(table, options), 'add'))
  }

  multiWriter(options?: WriterOptions): MultiWriter {
    return this.#keep(this.#screening(this.#db.multiWriter(options), 'add'))
  }

  conditionalWriter(table: string, options?: ConditionalWriterOptions): ConditionalWriter {
    const writer = this.#db.conditionalWriter(table, this.#narrow(options))
    return this.#screening(this.#screening(writer, 'write'), 'writeAll')
  }

  /** Closes the writers that it made. It holds nothing else, and the database stays open. */
  async close(): Promise<void> {
    const outcomes = await Promise.allSettled([...(this.#writers ?? [])].map((writer) => writer.close()))
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  #within(asked: readonly BytesLike[] | undefined): readonly Buffer[] {
    const terms = asked?.map(copyBytes) ?? this.#terms
    const beyond = asked && terms.find((term) => !this.#held.has(term.toString('latin1')))
    if (!beyond) return terms
    throw new MoraineError(
      'BAD_AUTHORIZATIONS',
      `The handle was narrowed, and lacks the authorization ${showText(beyond)}`,
    )
  }

  #narrow<Options extends Authorizing>(options: Options | undefined): Options {
    // An AbortController may stand for the options, and its signal is a getter.
    const signal = options?.signal && { signal: options.signal }
    return { ...options, ...signal, authorizations: this.#within(options?.authorizations) } as unknown as Options
  }

  /** Without this, one tenant could overwrite or delete another's cell by naming its label. */
  #requireReadable(given: unknown): void {
    if (Array.isArray(given)) for (const each of given) this.#requireReadable(each)
    if (!(given instanceof Mutation)) return
    for (const { visibility } of given.updates) this.#requireLabel(visibility)
  }

  #requireLabel(visibility: BytesLike): void {
    if (visibility.length === 0 || evaluateLabel(toBytes(visibility), this.#held)) return
    const label = showText(toBytes(visibility))
    throw new MoraineError(
      'BAD_AUTHORIZATIONS',
      `The handle was narrowed, and may not write a cell labelled ${label}, which it could not read`,
    )
  }

  /** Makes a method of this one writer refuse the mutations that the handle may not write. */
  #screening<Target extends object>(target: Target, method: keyof Target): Target {
    const proceed = (target[method] as (...given: unknown[]) => Promise<unknown>).bind(target)
    const value = async (...given: unknown[]): Promise<unknown> => {
      this.#requireReadable(given.slice(0, 2))
      return proceed(...given)
    }
    return Object.defineProperty(target, method, { value })
  }

  #keep<Kept extends Writer | MultiWriter>(writer: Kept): Kept {
    this.#writers ??= new Set()
    const writers = this.#writers.add(writer)
    const close = writer.close.bind(writer)
    const value = (...given: []): Promise<void> => close(...given).finally(() => writers.delete(writer))
    return Object.defineProperty(writer, 'close', { value })
  }
}

checkMethods('db', NarrowedDatabase.prototype, { ...DATA_CALLS, close: ENDING })
