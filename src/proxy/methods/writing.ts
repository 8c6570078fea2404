import { hasCode } from '../../base/errors.js'
import { ConditionalWriteError, type ConditionalWriter } from '../../client/conditional-writer.js'
import { WriteError } from '../../client/write-error.js'
import type { Handlers } from '../dispatcher.js'
import { ProxyException } from '../failures.js'
import type { Handles, Resource } from '../handles.js'
import type { Listener } from '../listener.js'
import { addCells, UpdateWriter } from '../update-writer.js'
import { type Cells, type ConditionalUpdates, MutationMaker } from './mutations.js'
import { type OnTable, type Pairs, required } from './shapes.js'
import type { UserMethods } from './user-method.js'

export interface Writing {
  readonly writers: Handles<UpdateWriter>
  readonly conditionalWriters: Handles<Resource & { readonly writer: ConditionalWriter }>
  readonly listener: Pick<Listener, 'catchUp'>
  /** Fires when the proxy gives up on what its writers still hold. */
  readonly signal: AbortSignal
  readonly log: (line: string) => void
}

/** `threads` has no use here, and every write is synced whatever `durability` allows. */
interface WireWriterOptions {
  readonly maxMemory?: bigint
  readonly latencyMs?: bigint
  readonly timeoutMs?: bigint
  readonly authorizations?: Buffer[]
}

const MEMORY_BYTES_MAX: number = 50 * 2 ** 20
const LATENCY_MS_MAX = 120_000
const TIMEOUT_MS_MAX = 3_600_000
const FLUSH_CATCH_UP_MS = 1000
const CLOSE_CATCH_UP_MS = 60_000
const STATUSES = {
  accepted: 'ACCEPTED',
  rejected: 'REJECTED',
  violated: 'VIOLATED',
  invisible: 'INVISIBLE_VISIBILITY',
  unknown: 'UNKNOWN',
  notWritten: 'UNKNOWN',
} as const

/** Zero stands for the default. */
function upTo(most: number, given: bigint | undefined): number | undefined {
  return given !== undefined && given > 0n ? Math.min(Number(given), most) : undefined
}

export function writingMethods(writing: Writing): { users: UserMethods; handlers: Handlers } {
  const { writers, conditionalWriters, listener, signal, log } = writing
  const maker = new MutationMaker()
  let lastUnknown: string | undefined

  /** An exception would hide the outcomes that are known, so it is kept for when nothing was applied. */
  const decide = async (writer: ConditionalWriter, rows: Pairs<Buffer, ConditionalUpdates>): Promise<Pairs<Buffer>> => {
    const mutations = rows.map(([row, updates]) => maker.conditional(row, updates))
    const results = await writer.writeAll(mutations).catch((error: unknown) => {
      if (error instanceof ConditionalWriteError && error.results.some(({ status }) => status !== 'notWritten'))
        return error.results
      throw error
    })
    return results.map(({ status }, at) => [rows[at]![0], STATUSES[status]])
  }

  const users: UserMethods = {
    async updateAndFlush(db, { tableName, cells = [] }: OnTable & { cells?: Cells }) {
      const writer = db.writer(tableName, { signal })
      try {
        await addCells(writer, maker, cells).finally(() => writer.close())
      } catch (error) {
        const isRejection = error instanceof WriteError && !hasCode(error, 'TABLE_NOT_FOUND', 'BAD_CREDENTIALS')
        throw isRejection ? new ProxyException('MutationsRejectedException', error) : error
      }
    },
    async createWriter(db, { tableName, opts = {} }: OnTable & { opts?: WireWriterOptions }, session) {
      await db.tables.describe(tableName)
      const options = {
        memoryBytes: upTo(MEMORY_BYTES_MAX, opts.maxMemory),
        latencyMs: upTo(LATENCY_MS_MAX, opts.latencyMs),
        timeoutMs: upTo(TIMEOUT_MS_MAX, opts.timeoutMs) ?? TIMEOUT_MS_MAX,
        signal,
      }
      const onUnheard = (failure: string): void =>
        log(`A writer of ${tableName} was never closed, and failed: ${failure}`)
      return writers.add(session, () => new UpdateWriter(db.writer(tableName, options), maker, onUnheard))
    },
    async updateRowConditionally(db, args: OnTable & { row?: Buffer; updates?: ConditionalUpdates }) {
      const writer = db.conditionalWriter(args.tableName, { authorizations: [] })
      return (await decide(writer, [[required('row', args.row), required('updates', args.updates)]]))[0]![1]
    },
    async createConditionalWriter(db, { tableName, options = {} }: OnTable & { options?: WireWriterOptions }, session) {
      await db.tables.describe(tableName)
      const { authorizations = [], timeoutMs } = options
      const writer = db.conditionalWriter(tableName, { authorizations, timeoutMs: upTo(TIMEOUT_MS_MAX, timeoutMs) })
      return conditionalWriters.add(session, () => ({ writer, async discard() {} }))
    },
  }

  const handlers: Handlers = {
    update({ writer, cells = [] }: { writer: string; cells?: Cells }) {
      if (writers.has(writer)) return writers.use(writer, (each) => each.update(cells))
      if (writer !== lastUnknown) log('Dropped updates for a writer that is closed, has expired or never existed')
      lastUnknown = writer
      return undefined
    },
    flush: ({ writer }: { writer: string }) =>
      writers.use(writer, async (each) => {
        await listener.catchUp(writer, FLUSH_CATCH_UP_MS)
        await each.flush()
      }),
    closeWriter: ({ writer }: { writer: string }) =>
      writers.use(writer, async (each) => {
        if (!(await listener.catchUp(writer, CLOSE_CATCH_UP_MS))) {
          const reason = 'Updates for the writer are still arriving on another connection, so it stays open'
          throw new ProxyException('MutationsRejectedException', reason)
        }
        await each.close().finally(() => writers.remove(writer))
      }),
    updateRowsConditionally: (args: { conditionalWriter: string; updates?: Pairs<Buffer, ConditionalUpdates> }) =>
      conditionalWriters.use(args.conditionalWriter, ({ writer }) => decide(writer, args.updates ?? [])),
    closeConditionalWriter: (args: { conditionalWriter: string }) => conditionalWriters.remove(args.conditionalWriter),
  }
  return { users, handlers }
}
