import { assign, setup } from 'xstate'
import { fromFailure } from '../base/codec.js'
import type { MoraineError } from '../base/errors.js'
import { randomId } from '../platform/ids.js'
import { task } from '../platform/task.js'
import { awaitOperation, type OperationStatus, type Submission, submitOperation } from '../protocol/master-calls.js'
import { publicSubject } from '../protocol/subjects.js'
import type { Connection } from './connection.js'
import { afterFailure, retryDelayMs, type Setback } from './patience.js'

export interface OperationInput {
  readonly connection: Connection
  readonly operation: string
  /** As the operation's contract encodes them. */
  readonly arguments: unknown
  /** False ends the machine once the transaction is recorded. It then runs to its end unwatched. */
  readonly wait: boolean
}

interface Context extends OperationInput {
  readonly submission: Submission
  /** Undefined until the master has confirmed the submission. */
  readonly status?: OperationStatus
  readonly setback?: Setback | undefined
}

function errorOf({ status, setback }: Context): MoraineError | undefined {
  return setback?.fatal ?? (status?.state === 'failed' ? fromFailure(status.error) : undefined)
}

/** Submits one FATE transaction and follows it, through changes of master. */
export const operationMachine = setup({
  types: {
    input: {} as OperationInput,
    context: {} as Context,
    output: {} as { readonly error: MoraineError | undefined },
  },
  actors: { task },
  actions: {
    keepStatus: assign((_, { output }: { output: unknown }) => ({
      status: output as OperationStatus,
      setback: undefined,
    })),
    keepSetback: assign(({ context: { connection, operation, setback } }, { error }: { error: unknown }) => ({
      setback: afterFailure(setback, error, {
        clock: connection.ports.clock,
        timeoutMs: connection.timeoutMs,
        what: `The ${operation} operation, which may still take effect,`,
      }),
    })),
  },
  delays: { retry: ({ context }) => retryDelayMs(context.setback) },
}).createMachine({
  id: 'operation',
  context: ({ input }) => {
    const { clock, random } = input.connection.ports
    return {
      ...input,
      submission: {
        id: randomId(random),
        startedAt: Math.floor(clock.now()),
        operation: input.operation,
        arguments: input.arguments,
      },
    }
  },
  output: ({ context }) => ({ error: errorOf(context) }),
  initial: 'submitting',
  states: {
    submitting: {
      invoke: {
        src: 'task',
        input: ({ context }) => ({
          run: (signal) =>
            context.connection.router.askMaster(publicSubject, submitOperation, context.submission, signal),
        }),
        onDone: {
          target: 'choosing',
          actions: { type: 'keepStatus', params: ({ event }) => ({ output: event.output }) },
        },
        onError: {
          target: 'backingOff',
          actions: { type: 'keepSetback', params: ({ event }) => ({ error: event.error }) },
        },
      },
    },
    running: {
      invoke: {
        src: 'task',
        input: ({ context }) => ({
          run: (signal) =>
            context.connection.router.askMaster(publicSubject, awaitOperation, { id: context.submission.id }, signal),
        }),
        onDone: {
          target: 'choosing',
          actions: { type: 'keepStatus', params: ({ event }) => ({ output: event.output }) },
        },
        onError: {
          target: 'backingOff',
          actions: { type: 'keepSetback', params: ({ event }) => ({ error: event.error }) },
        },
      },
    },
    backingOff: {
      always: { guard: ({ context }) => context.setback?.fatal !== undefined, target: 'ended' },
      after: { retry: 'choosing' },
    },
    choosing: {
      always: [
        { guard: ({ context }) => context.status === undefined, target: 'submitting' },
        { guard: ({ context }) => context.wait && context.status?.state === 'running', target: 'running' },
        { target: 'ended' },
      ],
    },
    ended: { type: 'final' },
  },
})
