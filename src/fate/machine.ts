import { assign, setup } from 'xstate'
import { type Properties, toFailure } from '../base/codec.js'
import { isTransient, type MoraineError, toMoraineError } from '../base/errors.js'
import { backoffMs } from '../platform/retry.js'
import { task } from '../platform/task.js'
import type { FateEnvironment, Operation, StepContext } from './operation.js'
import { salvage } from './salvage.js'
import { type FateStore, stepGuard } from './store.js'
import type { Transaction, TransactionEvent } from './transaction.js'

export interface TransactionInput {
  readonly environment: FateEnvironment
  readonly store: FateStore
  readonly operation: Operation<unknown>
  readonly transaction: Transaction
}

interface Context extends TransactionInput {
  readonly scratch: Set<string>
  readonly failures: number
  /** Why the last attempt failed. */
  readonly obstacle?: MoraineError | undefined
  /** Decided, but not yet in the coordinator. */
  readonly unrecorded?: TransactionEvent | undefined
  readonly cancellation?: MoraineError | undefined
  readonly abandonment?: MoraineError | undefined
}

function stepContext(
  { environment, operation, transaction, scratch }: Context,
  signal: AbortSignal,
): StepContext<unknown> {
  const args = operation.contract.arguments.decode(transaction.arguments)
  return { ...environment, args, transaction, guard: stepGuard(transaction), signal, scratch }
}

function canFail({ operation, transaction }: TransactionInput): boolean {
  const { step, error } = transaction
  return (
    !error && step < operation.steps.length && !operation.steps.slice(0, step + 1).some((each) => each.pointOfNoReturn)
  )
}

export function canCancel(input: TransactionInput): boolean {
  return canFail(input) && !input.operation.steps[input.transaction.step]!.commits
}

export function canAbandon(input: TransactionInput): boolean {
  const { operation, transaction } = input
  return !transaction.abandoned && (!operation.mustFinish || transaction.error !== undefined || canFail(input))
}

/** Runs one transaction. Whatever it decides is recorded before it acts on it, so any master can go on from the events. */
export const transactionMachine = setup({
  types: {
    input: {} as TransactionInput,
    context: {} as Context,
    events: {} as { type: 'locksGranted' } | { type: 'cancel' | 'abandon' | 'withdraw'; reason: MoraineError },
  },
  actors: { task },
  actions: {
    noteObstacle: assign(({ context }, { error }: { error: unknown }) => ({
      obstacle: toMoraineError(error),
      failures: context.failures + 1,
    })),
    decide: assign((_, unrecorded: TransactionEvent) => ({ unrecorded })),
  },
  delays: { retry: ({ context }) => backoffMs(context.failures, isTransient(context.obstacle) ? undefined : 2000) },
}).createMachine({
  id: 'transaction',
  context: ({ input }) => ({ ...input, scratch: new Set(), failures: 0 }),
  on: {
    cancel: { actions: assign({ cancellation: ({ event }) => event.reason }) },
    abandon: { actions: assign({ abandonment: ({ event }) => event.reason }) },
  },
  initial: 'waitingForLocks',
  states: {
    waitingForLocks: {
      on: {
        locksGranted: 'choosing',
        // One that has never held its locks has done nothing, so it needs none to end.
        withdraw: {
          target: 'recording',
          actions: { type: 'decide', params: ({ event }) => ({ type: 'abandoned', error: toFailure(event.reason) }) },
        },
      },
    },
    choosing: {
      always: [
        { guard: ({ context }) => context.unrecorded !== undefined, target: 'recording' },
        {
          guard: ({ context }) =>
            context.transaction.step < 0 || context.transaction.step >= context.operation.steps.length,
          target: 'finishing',
        },
        {
          guard: ({ context }) => context.abandonment !== undefined && canAbandon(context),
          target: 'recording',
          actions: {
            type: 'decide',
            params: ({ context }) => ({ type: 'abandoned', error: toFailure(context.abandonment) }),
          },
        },
        { guard: ({ context }) => context.transaction.error !== undefined, target: 'undoing' },
        {
          guard: ({ context }) => context.cancellation !== undefined && canCancel(context),
          target: 'recording',
          actions: {
            type: 'decide',
            params: ({ context }) => ({ type: 'failed', error: toFailure(context.cancellation) }),
          },
        },
        { target: 'running' },
      ],
    },
    running: {
      invoke: {
        src: 'task',
        input: ({ context }) => ({
          run: (signal) => context.operation.steps[context.transaction.step]!.run(stepContext(context, signal)),
        }),
        onDone: {
          target: 'recording',
          actions: {
            type: 'decide',
            params: ({ event }) => ({ type: 'advanced', notes: (event.output as Properties | undefined) ?? {} }),
          },
        },
        onError: [
          {
            guard: ({ context, event }) => !isTransient(event.error) && canFail(context),
            target: 'recording',
            actions: { type: 'decide', params: ({ event }) => ({ type: 'failed', error: toFailure(event.error) }) },
          },
          { target: 'backingOff', actions: { type: 'noteObstacle', params: ({ event }) => ({ error: event.error }) } },
        ],
      },
    },
    undoing: {
      invoke: {
        src: 'task',
        input: ({ context }) => ({
          run: async (signal) => {
            const { abandoned, step } = context.transaction
            const undo = abandoned ? salvage : context.operation.steps[step]!.undo
            await undo?.(stepContext(context, signal))
          },
        }),
        onDone: { target: 'recording', actions: { type: 'decide', params: { type: 'undone' } } },
        onError: {
          target: 'backingOff',
          actions: { type: 'noteObstacle', params: ({ event }) => ({ error: event.error }) },
        },
      },
    },
    recording: {
      invoke: {
        src: 'task',
        input: ({ context }) => ({ run: () => context.store.append(context.transaction, context.unrecorded!) }),
        onDone: {
          target: 'choosing',
          actions: assign(({ event }) => ({
            transaction: event.output as Transaction,
            unrecorded: undefined,
            obstacle: undefined,
            failures: 0,
            scratch: new Set(),
          })),
        },
        onError: {
          target: 'backingOff',
          actions: { type: 'noteObstacle', params: ({ event }) => ({ error: event.error }) },
        },
      },
    },
    finishing: {
      invoke: {
        src: 'task',
        input: ({ context }) => ({
          run: () => context.store.finish(context.transaction),
        }),
        onDone: 'finished',
        onError: {
          target: 'backingOff',
          actions: { type: 'noteObstacle', params: ({ event }) => ({ error: event.error }) },
        },
      },
    },
    backingOff: { after: { retry: 'choosing' } },
    finished: { type: 'final' },
  },
})
