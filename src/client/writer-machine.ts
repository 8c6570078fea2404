import { assign, emit, setup } from 'xstate'
import type { MoraineError } from '../base/errors.js'
import { task } from '../platform/task.js'
import { afterFailure, retryDelayMs, type Setback } from './patience.js'
import { WriteError } from './write-error.js'
import type { WriteQueue } from './write-queue.js'

export interface WriterInput {
  readonly queue: WriteQueue
  readonly latencyMs: number
  readonly timeoutMs: number
}

interface Context extends WriterInput {
  readonly closing: boolean
  readonly setback?: Setback | undefined
  readonly error?: WriteError
}

/** Mutations go straight into the queue. The machine hears only of the first in each round. */
export type WriterEvent =
  { type: 'started' } | { type: 'flush' } | { type: 'close' } | { type: 'abort'; reason: MoraineError }

/** Sends one round at a time, which is what keeps a writer's mutations in order and lets tablets recognise a resend. */
export const writerMachine = setup({
  types: {
    input: {} as WriterInput,
    context: {} as Context,
    events: {} as WriterEvent,
    emitted: {} as { type: 'settled' },
    output: {} as { readonly error: WriteError | undefined },
  },
  actors: { task },
  actions: {
    // As an assignment it runs within the transition, so the sender's guards see the new round.
    seal: assign(({ context }) => {
      context.queue.seal()
      return {}
    }),
    giveUp: assign(({ context }, reason: MoraineError) => ({ error: new WriteError(context.queue.abandon(), reason) })),
  },
  delays: { latency: ({ context }) => context.latencyMs, retry: ({ context }) => retryDelayMs(context.setback) },
}).createMachine({
  id: 'writer',
  context: ({ input }) => ({ ...input, closing: false }),
  output: ({ context }) => ({ error: context.error }),
  initial: 'open',
  states: {
    open: {
      type: 'parallel',
      on: {
        abort: { target: 'ended', actions: { type: 'giveUp', params: ({ event }) => event.reason } },
        close: { actions: assign({ closing: true }) },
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
                { guard: ({ context }) => context.queue.waitingRounds > 0, target: 'sending' },
                { guard: ({ context }) => context.closing, target: '#writer.ended' },
              ],
            },
            sending: {
              invoke: {
                src: 'task',
                input: ({ context }) => ({ run: (signal) => context.queue.send(signal) }),
                onDone: { target: 'idle', actions: [assign({ setback: undefined }), emit({ type: 'settled' })] },
                onError: {
                  target: 'backingOff',
                  actions: assign({
                    setback: ({ context: { setback, queue, timeoutMs }, event }) =>
                      afterFailure(setback, event.error, {
                        clock: queue.connection.ports.clock,
                        timeoutMs,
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
