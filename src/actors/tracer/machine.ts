import { assign, setup } from 'xstate'
import { type MoraineError, toMoraineError } from '../../base/errors.js'
import { task } from '../../platform/task.js'
import type { Exit } from '../supervisor.js'
import type { Tracer } from './tracer.js'

interface Context {
  readonly tracer: Tracer
  readonly error?: MoraineError
}

export const tracerMachine = setup({
  types: { input: {} as Tracer, context: {} as Context, events: {} as { type: 'stop' }, output: {} as Exit },
  actors: { task },
  actions: { keepError: assign({ error: (_, { error }: { error: unknown }) => toMoraineError(error) }) },
}).createMachine({
  id: 'tracer',
  context: ({ input }) => ({ tracer: input }),
  output: ({ context }) => ({ error: context.error }),
  initial: 'joining',
  states: {
    joining: {
      invoke: {
        src: 'task',
        input: ({ context: { tracer } }) => ({ run: () => Promise.race([tracer.join(), tracer.membership.failed]) }),
        onDone: 'serving',
        onError: { target: 'ended', actions: { type: 'keepError', params: ({ event }) => ({ error: event.error }) } },
      },
      on: { stop: 'ended' },
    },
    serving: {
      invoke: {
        src: 'task',
        input: ({ context: { tracer } }) => ({
          run: () => Promise.race([tracer.clusterStopped, tracer.membership.failed]),
        }),
        onDone: 'ended',
        onError: { target: 'ended', actions: { type: 'keepError', params: ({ event }) => ({ error: event.error }) } },
      },
      on: { stop: 'draining' },
    },
    draining: {
      invoke: { src: 'task', input: ({ context }) => ({ run: () => context.tracer.drain() }), onDone: 'ended' },
    },
    ended: { type: 'final' },
  },
})
