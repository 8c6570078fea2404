import { fromFailure, recordCodec } from '../../base/codec.js'
import { hasCode, MoraineError } from '../../base/errors.js'
import { DEFAULT_ITERATORS, ITERATOR_SCOPES, iteratorProperties } from '../../config/iterator-properties.js'
import { BatchBuilder } from '../../data/batch-builder.js'
import { Slot } from '../../data/cell-batch.js'
import { Mutation } from '../../data/mutation.js'
import { Range } from '../../data/range.js'
import { Submitter } from '../../fate/submission.js'
import { isVisible, ROOT_USER } from '../../metadata/catalog.js'
import type { CatalogStore } from '../../metadata/catalog-store.js'
import { retry } from '../../platform/retry.js'
import type { SpanRecord } from '../../platform/span.js'
import { awaitOperation } from '../../protocol/master-calls.js'
import { createTable, type OperationContract } from '../../protocol/operations.js'
import { publicSubject } from '../../protocol/subjects.js'
import { SpanShape } from '../../protocol/trace-calls.js'
import { changePermission } from '../../protocol/user-calls.js'
import { Round } from '../../routing/round.js'
import type { Router } from '../../routing/router.js'
import { ScanCursor } from '../../routing/scan-cursor.js'
import { WriterIds } from '../../routing/writer-ids.js'

const WRITE_TIMEOUT_MS = 10_000
const SPANS_READ_MAX = 10_000
const INDEX_PREFIX = 'start:'
const INDEX_TIME_MAX: number = 2 ** 48 - 1
const AGE_OFF = {
  name: 'ageoff',
  priority: 10,
  className: 'org.apache.accumulo.core.iterators.user.AgeOffFilter',
  options: { ttl: String(7 * 24 * 3_600_000) },
}

const spanCodec = recordCodec('A span', 1, SpanShape)

/** Keeps spans in the table that `trace.table` names, laid out as docs/observability.md says. */
export class TraceTable {
  readonly #router: Router
  readonly #catalog: CatalogStore
  readonly #signal: AbortSignal
  readonly #writerIds: WriterIds

  constructor(router: Router, catalog: CatalogStore, signal: AbortSignal) {
    this.#router = router
    this.#catalog = catalog
    this.#signal = signal
    this.#writerIds = new WriterIds(router.ports)
  }

  /** Creates the table if need be. */
  async write(spans: readonly SpanRecord[]): Promise<void> {
    const tableId = (await this.#find()) ?? (await this.#create())
    // By arrival, so that no client's clock can keep its traces at the top.
    const age = (INDEX_TIME_MAX - Math.floor(this.#router.ports.clock.now())).toString(16).padStart(12, '0')
    const builder = new BatchBuilder()
    for (const span of spans) {
      const value = spanCodec.encode(span)
      // With the user in the key, nobody can replace another's span.
      const own = `${span.spanId}:${span.user}:${span.userId}`
      new Mutation(span.traceId).put('span', own, value).packInto(builder)
      if (span.isRoot) new Mutation(INDEX_PREFIX + age).put('id', `${span.traceId}:${own}`, value).packInto(builder)
    }
    const round = new Round(this.#router, this.#writerIds, { tableId, cells: builder.build() })
    await this.#persist(() => round.attempt(this.#signal))
    if (round.rejections.length > 0)
      throw new MoraineError('MUTATIONS_REJECTED', 'A constraint of the trace table refuses spans')
  }

  async read(traceId: string): Promise<SpanRecord[]> {
    return (await this.#scan(Range.exact(traceId), SPANS_READ_MAX)).sort((a, b) => a.startMs - b.startMs)
  }

  async list(limit: number): Promise<SpanRecord[]> {
    const roots = await this.#scan(Range.prefix(INDEX_PREFIX), limit)
    // A report that the bus repeated is indexed twice.
    return [...new Map(roots.map((root) => [root.traceId + root.spanId, root])).values()]
  }

  async #scan(range: Range, limit: number): Promise<SpanRecord[]> {
    const tableId = await this.#find()
    if (tableId === undefined) return []
    // A trace is one row, of any size, so it must not be gathered whole.
    const plan = {
      tableId,
      ranges: [range],
      columns: [],
      iterators: [],
      pageCells: limit,
      rowBufferBytes: 1,
      isolated: false,
    }
    const cursor = new ScanCursor(this.#router, plan)
    const spans: SpanRecord[] = []
    try {
      while (!cursor.done && spans.length < limit) {
        for (const batch of await cursor.next(this.#signal)) {
          for (let cell = 0; cell < batch.count && spans.length < limit; cell++)
            spans.push(spanCodec.decode(batch.field(cell, Slot.Value)))
        }
      }
    } catch (error) {
      // While the table is being created or deleted, servers can differ on whether it exists.
      if (!hasCode(error, 'TABLE_NOT_FOUND')) throw error
    } finally {
      void cursor.close()
    }
    return spans
  }

  /** A user's table of that name is left alone: it holds their data, and they could read everybody's traces. */
  async #find(): Promise<string | undefined> {
    const catalog = await this.#catalog.read()
    const name = catalog.configuration.get('trace.table')
    const table = [...catalog.tables.values()].find((each) => isVisible(each) && catalog.qualifiedName(each) === name)
    if (!table || table.internal) return table?.id
    throw new MoraineError(
      'TABLE_EXISTS',
      `The table ${name} was not made by a tracer. Rename it, or set trace.table to another name`,
    )
  }

  async #create(): Promise<string> {
    const table = this.#catalog.current.configuration.get('trace.table')
    const properties = { ...DEFAULT_ITERATORS, ...iteratorProperties(AGE_OFF, ITERATOR_SCOPES) }
    try {
      await this.#run(createTable, { table, timeType: 'millis', properties, splits: [] })
      await this.#run(changePermission, { user: ROOT_USER, grant: true, permission: { table, permission: 'READ' } })
    } catch (error) {
      // Another tracer came first.
      if (!hasCode(error, 'TABLE_EXISTS')) throw error
    }
    return this.#persist(async () => {
      const tableId = await this.#find()
      if (tableId === undefined) throw new MoraineError('BUSY', `The table ${table} is being created or deleted`)
      return tableId
    })
  }

  #run<Arguments>(contract: OperationContract<Arguments>, args: Arguments): Promise<void> {
    const submission = new Submitter(this.#router, contract.name, contract.arguments.encode(args))
    const { id } = submission
    return this.#persist(async () => {
      await submission.submit(this.#signal)
      const status = await this.#router.askMaster(publicSubject, awaitOperation, { id }, this.#signal)
      if (status.state === 'failed') throw fromFailure(status.error)
      if (status.state === 'running') throw new MoraineError('BUSY', `${contract.name} has yet to finish`)
    })
  }

  #persist<T>(attempt: () => Promise<T>): Promise<T> {
    return retry(this.#router.ports.clock, { timeoutMs: WRITE_TIMEOUT_MS, signal: this.#signal }, attempt)
  }
}
