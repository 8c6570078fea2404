import { assign, enqueueActions, setup } from 'xstate'
import { MoraineError, toMoraineError } from '../base/errors.js'
import type { Mutation } from '../data/mutation.js'
import { task } from '../platform/task.js'
import { type Client, CONNECTION } from './connection.js'
import { announce, type Listener } from './listener.js'
import { afterFailure, retryDelayMs, type Setback } from './patience.js'
import { NamedTable } from './table-ids.js'
import { WriteError } from './write-error.js'
import { WriteQueue } from './write-queue.js'
import { type WriterLimits, type WriterOptions, writerLimits } from './writer-options.js'

export interface WriterProgress {
  /** How many mutations are durable. */
  readonly written: number
  /** The memory that unacknowledged mutations take up. */
  readonly pendingBytes: number
}

/** Refused mutations were not taken. With BUSY the writer was full: send them again after the next `written`. */
export type WriterNotice =
  | ({ readonly type: 'written' } & WriterProgress)
  | { readonly type: 'refused'; readonly mutations: readonly Mutation[]; readonly error: MoraineError }

export type WriterEvent =
  | { readonly type: 'write'; readonly mutations: readonly Mutation[] }
  | { readonly type: 'flush' }
  | { readonly type: 'close' }
  | { readonly type: 'abort'; readonly reason?: MoraineError }

export interface WriterJob extends Omit<WriterOptions, 'signal'> {
  readonly table: string
  readonly listener?: Listener<WriterNotice> | undefined
  /** @internal Called in place of a `written` notice between rounds that follow each other, which costs far less. */
  readonly onRound?: (() => void) | undefined
  /** @internal */
  readonly named?: NamedTable | undefined
}

export interface WriterOutput {
  readonly written: number
  readonly error: WriteError | undefined
}

export interface WriterContext extends WriterProgress {
  /** Set while attempts fail. */
  readonly setback?: Setback | undefined
  /** @internal */
  readonly closing: boolean
  /** @internal */
  readonly queue: WriteQueue
  /** @internal */
  readonly limits: WriterLimits
  /** @internal */
  readonly listener: Listener<WriterNotice> | undefined
  /** @internal */
  readonly onRound: WriterJob['onRound']
  /** @internal */
  readonly error?: WriteError
}

function progressOf(queue: WriteQueue): WriterProgress {
  return { written: queue.written, pendingBytes: queue.memoryBytes }
}

/** Takes mutations until the writer is full, and gives a notice for those that it does not take. */
function take({ queue, limits, closing }: WriterContext, mutations: readonly Mutation[]): WriterNotice[] {
  if (closing) return [{ type: 'refused', mutations, error: new MoraineError('CLOSED', 'The writer is closed') }]
  const notices: WriterNotice[] = []
  for (const [at, mutation] of mutations.entries()) {
    if (queue.memoryBytes >= limits.memoryBytes) {
      const error = new MoraineError('BUSY', 'The writer is full')
      return [...notices, { type: 'refused', mutations: mutations.slice(at), error }]
    }
    try {
      queue.add(mutation)
    } catch (error) {
      notices.push({ type: 'refused', mutations: [mutation], error: toMoraineError(error) })
    }
    if (queue.openBytes >= limits.batchBytes || queue.memoryBytes >= limits.memoryBytes) queue.seal()
  }
  return notices
}

/** Sends rounds until none is waiting. To start a task for each would cost as much as the round itself. */
async function sendAll(queue: WriteQueue, signal: AbortSignal, onRound: () => void): Promise<void> {
  await queue.send(signal)
  while (queue.waitingBatches > 0 && !signal.aborted) {
    onRound()
    if (!signal.aborted) await queue.send(signal)
  }
}

function outputOf({ queue: { written, rejections }, error }: WriterContext): WriterOutput {
  return { written, error: error ?? (rejections && new WriteError(rejections)) }
}

/** Sends one round at a time, which is what keeps a writer's mutations in order and lets tablets recognise a resend. */
export const writerMachine = setup({
  types: {
    input: {} as WriterJob & { readonly db: Client },
    context: {} as WriterContext,
    // A `Writer` works on the queue itself, and tells the machine only when the timer or the sender has to start.
    events: {} as WriterEvent | { readonly type: 'started' | 'roundEnded' },
    emitted: {} as WriterNotice,
    output: {} as WriterOutput,
  },
  actors: { task },
  actions: {
    // As an assignment it runs within the transition, so the sender's guards see the new batch.
    seal: assign(({ context }) => {
      context.queue.seal()
      return {}
    }),
    report: enqueueActions(({ context, enqueue }) => {
      const progress = progressOf(context.queue)
      enqueue.assign({ ...progress, setback: undefined })
      announce(enqueue, context.listener, { type: 'written', ...progress })
    }),
    giveUp: assign(({ context: { queue } }, reason: MoraineError) => ({
      error: new WriteError(queue.abandon(), reason),
      ...progressOf(queue),
    })),
  },
  delays: { latency: ({ context }) => context.limits.latencyMs, retry: ({ context }) => retryDelayMs(context.setback) },
}).createMachine({
  id: 'writer',
  context: ({ input }) => {
    const connection = input.db[CONNECTION]
    connection.requireOpen()
    const queue = new WriteQueue(connection, input.named ?? new NamedTable(connection.tableIds, input.table))
    const limits = writerLimits(input, connection.timeoutMs)
    return { queue, limits, listener: input.listener, onRound: input.onRound, closing: false, ...progressOf(queue) }
  },
  output: ({ context }) => outputOf(context),
  initial: 'open',
  states: {
    open: {
      type: 'parallel',
      on: {
        abort: {
          target: 'ended',
          actions: {
            type: 'giveUp',
            params: ({ event }) => event.reason ?? new MoraineError('ABORTED', 'The writer was aborted'),
          },
        },
        write: {
          actions: enqueueActions(({ context, event, enqueue }) => {
            for (const notice of take(context, event.mutations)) announce(enqueue, context.listener, notice)
            enqueue.assign(progressOf(context.queue))
            if (context.queue.openBytes > 0) enqueue.raise({ type: 'started' })
          }),
        },
        close: { actions: ['seal', assign({ closing: true })] },
      },
      states: {
        buffer: {
          initial: 'empty',
          states: {
            empty: { on: { started: 'filling' } },
            filling: {
              on: { flush: { target: 'empty', actions: 'seal' } },
              after: { latency: { target: 'empty', actions: 'seal' } },
            },
          },
        },
        sender: {
          initial: 'idle',
          states: {
            idle: {
              always: [
                { guard: ({ context }) => context.queue.waitingBatches > 0, target: 'sending' },
                { guard: ({ context }) => context.closing, target: '#writer.ended' },
              ],
            },
            sending: {
              on: { roundEnded: { actions: 'report' } },
              invoke: {
                src: 'task',
                input: ({ context: { queue, setback, onRound }, self }) => ({
                  // The machine must hear of the first success, which ends a setback.
                  run: (signal) =>
                    setback
                      ? queue.send(signal)
                      : sendAll(queue, signal, onRound ?? (() => self.send({ type: 'roundEnded' }))),
                }),
                onDone: { target: 'idle', actions: 'report' },
                onError: {
                  target: 'backingOff',
                  actions: assign({
                    setback: ({ context: { setback, queue, limits }, event }) =>
                      afterFailure(setback, event.error, {
                        clock: queue.connection.ports.clock,
                        timeoutMs: limits.timeoutMs,
                        what: 'The writer',
                      }),
                  }),
                },
              },
            },
            backingOff: {
              always: {
                guard: ({ context }) => context.setback?.fatal !== undefined,
                target: '#writer.ended',
                actions: { type: 'giveUp', params: ({ context }) => context.setback!.fatal! },
              },
              after: { retry: 'sending' },
            },
          },
        },
      },
    },
    ended: { type: 'final' },
  },
})
