import { assign, enqueueActions, fromCallback, setup } from 'xstate'
import { sumOf } from '../base/collections.js'
import type { MoraineError } from '../base/errors.js'
import { type Cell, cellsOf } from '../data/cell.js'
import type { CellBatch } from '../data/cell-batch.js'
import type { Clock } from '../platform/ports.js'
import { task } from '../platform/task.js'
import { type Client, CONNECTION } from './connection.js'
import { announce, type Listener } from './listener.js'
import { afterFailure, retryDelayMs, type Setback } from './patience.js'
import { type BatchScanOptions, type ReadPlan, toReadPlan } from './scan-options.js'
import { TableSource } from './table-source.js'

/** Answer each with `pageTaken`, or the scanner stops after two. */
export interface ScannerPage {
  readonly type: 'page'
  /** Made when read. */
  readonly cells: Cell[]
  /** @internal */
  readonly batches: CellBatch[]
}

export interface ScannerEvent {
  readonly type: 'pageTaken'
}

/** The cells come in order, unless `concurrency` is above its default of 1. */
export interface ScannerJob extends Omit<BatchScanOptions, 'signal'> {
  readonly table: string
  readonly listener?: Listener<ScannerPage> | undefined
  /** @internal The options, already checked. */
  readonly plan?: ReadPlan
}

export interface ScannerOutput {
  readonly cellsRead: number
  readonly error: MoraineError | undefined
}

export interface ScannerContext {
  readonly cellsRead: number
  /** Set while attempts fail. */
  readonly setback?: Setback | undefined
  /** @internal */
  readonly source: TableSource
  /** @internal */
  readonly limit: { readonly clock: Clock; readonly timeoutMs: number; readonly what: string }
  /** @internal */
  readonly listener: Listener<ScannerPage> | undefined
  /** @internal How many more pages may be fetched before the reader asks for one. */
  readonly credit: number
}

const PAGES_AHEAD = 2

function pageOf(batches: CellBatch[]): ScannerPage {
  let cells: Cell[] | undefined
  return {
    type: 'page',
    batches,
    get cells() {
      cells ??= batches.flatMap(cellsOf)
      return cells
    },
  }
}

/** Fetches pages a little ahead of its reader, and rides through moves, splits and fail-overs. */
export const scannerMachine = setup({
  types: {
    input: {} as ScannerJob & { readonly db: Client },
    context: {} as ScannerContext,
    events: {} as ScannerEvent,
    emitted: {} as ScannerPage,
    output: {} as ScannerOutput,
  },
  actors: {
    task,
    session: fromCallback<{ type: string }, TableSource>(
      ({ input }) =>
        () =>
          void input.close(),
    ),
  },
  delays: { retry: ({ context }) => retryDelayMs(context.setback) },
}).createMachine({
  id: 'scanner',
  context: ({ input }) => {
    const connection = input.db[CONNECTION]
    connection.requireOpen()
    const plan = input.plan ?? toReadPlan(input, connection.timeoutMs)
    return {
      source: new TableSource(connection, input.table, plan),
      limit: { clock: connection.ports.clock, timeoutMs: plan.timeoutMs, what: 'The scan' },
      listener: input.listener,
      credit: PAGES_AHEAD,
      cellsRead: 0,
    }
  },
  output: ({ context }) => ({ cellsRead: context.cellsRead, error: context.setback?.fatal }),
  // However the machine ends, this frees the server's side.
  invoke: { src: 'session', input: ({ context }) => context.source },
  on: { pageTaken: { actions: assign({ credit: ({ context }) => Math.min(PAGES_AHEAD, context.credit + 1) }) } },
  initial: 'fetching',
  states: {
    fetching: {
      invoke: {
        src: 'task',
        input: ({ context }) => ({ run: (signal) => context.source.next(signal) }),
        onDone: {
          target: 'waiting',
          actions: enqueueActions(({ context, event, enqueue }) => {
            const batches = event.output as CellBatch[]
            enqueue.assign({
              setback: undefined,
              credit: context.credit - Math.sign(batches.length),
              cellsRead: context.cellsRead + sumOf(batches, (batch) => batch.count),
            })
            if (batches.length > 0) announce(enqueue, context.listener, pageOf(batches))
          }),
        },
        onError: {
          target: 'backingOff',
          actions: assign({
            setback: ({ context, event }) => afterFailure(context.setback, event.error, context.limit),
          }),
        },
      },
    },
    waiting: {
      always: [
        { guard: ({ context }) => context.source.done, target: 'ended' },
        { guard: ({ context }) => context.credit > 0, target: 'fetching' },
      ],
    },
    backingOff: {
      always: { guard: ({ context }) => context.setback?.fatal !== undefined, target: 'ended' },
      after: { retry: 'fetching' },
    },
    ended: { type: 'final' },
  },
})
