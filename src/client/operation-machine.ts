import { assign, enqueueActions, setup } from 'xstate'
import { fromFailure } from '../base/codec.js'
import type { ErrorCode, MoraineError } from '../base/errors.js'
import { Submitter } from '../fate/submission.js'
import { task } from '../platform/task.js'
import { awaitOperation } from '../protocol/master-calls.js'
import type { OperationContract } from '../protocol/operations.js'
import { publicSubject } from '../protocol/subjects.js'
import { type Client, CONNECTION, type Connection } from './connection.js'
import { announce, type Listener } from './listener.js'
import { afterFailure, retryDelayMs, type Setback } from './patience.js'

/** Something for the master to do. Make one with `operations`: the names and arguments may change. */
export interface Operation {
  readonly name: string
  /** As the operation's contract encodes them. */
  readonly arguments: unknown
}

export function operationOf<Arguments>(contract: OperationContract<Arguments>, args: Arguments): Operation {
  return { name: contract.name, arguments: contract.arguments.encode(args) }
}

/** The operation was seen at another step. Steps that pass quickly go unseen. */
export interface OperationStep {
  readonly type: 'step'
  readonly step: string
}

export interface OperationJob {
  readonly operation: Operation
  /** Default true. False ends the machine once the transaction is recorded. It then runs to its end unwatched. */
  readonly wait?: boolean | undefined
  readonly listener?: Listener<OperationStep> | undefined
}

export type OperationStatus =
  | { readonly state: 'running'; readonly step: string }
  | { readonly state: 'succeeded' }
  | { readonly state: 'failed'; readonly error: { readonly code: ErrorCode; readonly message: string } }

export interface OperationOutput {
  readonly error: MoraineError | undefined
}

export interface OperationContext {
  /** Undefined until the master has confirmed the submission. */
  readonly status?: OperationStatus
  /** Set while attempts fail. */
  readonly setback?: Setback | undefined
  /** @internal */
  readonly connection: Connection
  /** @internal */
  readonly submission: Submitter
  /** @internal */
  readonly wait: boolean
  /** @internal */
  readonly listener: Listener<OperationStep> | undefined
}

function errorOf({ status, setback }: OperationContext): MoraineError | undefined {
  return setback?.fatal ?? (status?.state === 'failed' ? fromFailure(status.error) : undefined)
}

const machineSetup = setup({
  types: {
    input: {} as OperationJob & { readonly db: Client },
    context: {} as OperationContext,
    emitted: {} as OperationStep,
    output: {} as OperationOutput,
  },
  actors: { task },
  actions: {
    keepStatus: enqueueActions(({ context, enqueue }, { output }: { output: unknown }) => {
      const status = output as OperationStatus
      const stepBefore = context.status?.state === 'running' ? context.status.step : undefined
      enqueue.assign({ status, setback: undefined })
      if (status.state === 'running' && status.step !== stepBefore)
        announce<OperationStep>(enqueue, context.listener, { type: 'step', step: status.step })
    }),
    keepSetback: assign(({ context: { connection, submission, setback } }, { error }: { error: unknown }) => ({
      setback: afterFailure(setback, error, {
        clock: connection.ports.clock,
        timeoutMs: connection.timeoutMs,
        what: `The ${submission.operation} operation, which may still take effect,`,
      }),
    })),
  },
  delays: { retry: ({ context }) => retryDelayMs(context.setback) },
})

function asking(ask: (context: OperationContext, signal: AbortSignal) => Promise<OperationStatus>) {
  return machineSetup.createStateConfig({
    invoke: {
      src: 'task',
      input: ({ context }) => ({ run: (signal) => ask(context, signal) }),
      onDone: {
        target: 'choosing',
        actions: { type: 'keepStatus', params: ({ event }) => ({ output: event.output }) },
      },
      onError: {
        target: 'backingOff',
        actions: { type: 'keepSetback', params: ({ event }) => ({ error: event.error }) },
      },
    },
  })
}

/** Submits one FATE transaction and follows it, through changes of master. */
export const operationMachine = machineSetup.createMachine({
  id: 'operation',
  context: ({ input: { db, operation, wait = true, listener } }) => {
    const connection = db[CONNECTION]
    connection.requireOpen()
    return {
      connection,
      wait,
      listener,
      submission: new Submitter(connection.router, operation.name, operation.arguments),
    }
  },
  output: ({ context }) => ({ error: errorOf(context) }),
  initial: 'submitting',
  states: {
    submitting: asking(({ submission }, signal) => submission.submit(signal)),
    running: asking(({ connection, submission: { id } }, signal) =>
      connection.router.askMaster(publicSubject, awaitOperation, { id }, signal),
    ),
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
