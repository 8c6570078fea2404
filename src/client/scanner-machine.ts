import { assign, enqueueActions, fromCallback, setup } from 'xstate'
import type { MoraineError } from '../base/errors.js'
import type { CellBatch } from '../data/cell-batch.js'
import type { Clock } from '../platform/ports.js'
import { task } from '../platform/task.js'
import { afterFailure, retryDelayMs, type Setback } from './patience.js'

/** A `ScanCursor`, or anything that reads like one. */
export interface PageSource {
  readonly done: boolean
  next(signal: AbortSignal): Promise<CellBatch[]>
  close(): Promise<void>
}

export interface ScannerInput {
  readonly source: PageSource
  readonly clock: Clock
  readonly timeoutMs: number
}

interface Context extends ScannerInput {
  /** How many more pages may be fetched before the reader asks for one. */
  readonly credit: number
  readonly setback?: Setback | undefined
}

const PAGES_AHEAD = 2

/** Fetches pages a little ahead of its reader, and rides through moves, splits and fail-overs. */
export const scannerMachine = setup({
  types: {
    input: {} as ScannerInput,
    context: {} as Context,
    events: {} as { type: 'pageTaken' },
    emitted: {} as { type: 'page'; batches: CellBatch[] },
    output: {} as { readonly error: MoraineError | undefined },
  },
  actors: {
    task,
    session: fromCallback<{ type: string }, PageSource>(
      ({ input }) =>
        () =>
          void input.close(),
    ),
  },
  delays: { retry: ({ context }) => retryDelayMs(context.setback) },
}).createMachine({
  id: 'scanner',
  context: ({ input }) => ({ ...input, credit: PAGES_AHEAD }),
  output: ({ context }) => ({ error: context.setback?.fatal }),
  // However the machine ends, this frees the server's side.
  invoke: { src: 'session', input: ({ context }) => context.source },
  on: { pageTaken: { actions: assign({ credit: ({ context }) => context.credit + 1 }) } },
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
            enqueue.assign({ setback: undefined, credit: context.credit - Math.sign(batches.length) })
            if (batches.length > 0) enqueue.emit({ type: 'page', batches })
          }),
        },
        onError: {
          target: 'backingOff',
          actions: assign({
            setback: ({ context, event }) =>
              afterFailure(context.setback, event.error, { ...context, what: 'The scan' }),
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
