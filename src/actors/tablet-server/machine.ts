import { assign, setup } from 'xstate'
import { type MoraineError, toMoraineError } from '../../base/errors.js'
import { task } from '../../platform/task.js'
import type { Exit } from '../supervisor.js'
import type { TabletServer } from './tablet-server.js'

export const tabletServerMachine = setup({
  types: {
    input: {} as TabletServer,
    context: {} as { readonly server: TabletServer; readonly error?: MoraineError },
    events: {} as { type: 'stop' },
    output: {} as Exit,
  },
  actors: { task },
  actions: { keepError: assign({ error: (_, { error }: { error: unknown }) => toMoraineError(error) }) },
  delays: {
    housekeeping: ({ context }) => context.server.configuration.get('tserver.compaction.major.delay'),
    stopTimeout: ({ context }) => context.server.configuration.get('tserver.stop.timeout'),
  },
}).createMachine({
  id: 'tabletServer',
  context: ({ input }) => ({ server: input }),
  output: ({ context }) => ({ error: context.error }),
  initial: 'joining',
  states: {
    joining: {
      invoke: {
        src: 'task',
        input: ({ context }) => ({ run: () => context.server.join() }),
        onDone: 'serving',
        onError: { target: 'ended', actions: { type: 'keepError', params: ({ event }) => ({ error: event.error }) } },
      },
      on: { stop: 'ended' },
    },
    serving: {
      invoke: {
        src: 'task',
        input: ({ context: { server } }) => ({
          run: () => Promise.race([server.stopRequested, server.membership.failed]),
        }),
        onDone: 'draining',
        onError: { target: 'ended', actions: { type: 'keepError', params: ({ event }) => ({ error: event.error }) } },
      },
      on: { stop: 'draining' },
      initial: 'resting',
      states: {
        resting: { after: { housekeeping: 'keepingHouse' } },
        keepingHouse: {
          invoke: {
            src: 'task',
            input: ({ context }) => ({ run: (signal) => context.server.keepHouse(signal) }),
            onDone: 'resting',
          },
        },
      },
    },
    // However this ends, the server has been told to stop, and what it could not flush is safe in its log.
    draining: {
      invoke: {
        src: 'task',
        input: ({ context: { server } }) => ({
          run: (signal) => Promise.race([server.drain(signal), server.membership.failed]),
        }),
        onDone: 'ended',
        onError: 'ended',
      },
      after: { stopTimeout: 'ended' },
    },
    ended: { type: 'final' },
  },
})
