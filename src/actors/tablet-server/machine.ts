import { assign, setup } from 'xstate'
import { type MoraineError, toMoraineError } from '../../base/errors.js'
import { task } from '../../platform/task.js'
import type { Exit } from '../supervisor.js'
import type { Chore } from './housekeeping.js'
import type { TabletServer } from './tablet-server.js'

const server = setup({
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
})

/** A loop of its own, so that a chore that waits for the master or a volume delays no other. */
function repeating(chore: Chore) {
  return server.createStateConfig({
    initial: 'resting',
    states: {
      resting: { after: { housekeeping: 'working' } },
      working: {
        invoke: {
          src: 'task',
          input: ({ context }) => ({ run: (signal) => context.server.doChore(chore, signal) }),
          onDone: [
            { guard: ({ event }) => event.output === undefined, target: 'resting' },
            {
              target: '#tabletServer.draining',
              actions: { type: 'keepError', params: ({ event }) => ({ error: event.output }) },
            },
          ],
        },
      },
    },
  })
}

export const tabletServerMachine = server.createMachine({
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
      type: 'parallel',
      states: {
        tablets: repeating('tend'),
        log: repeating('shortenLog'),
        journal: repeating('measureJournal'),
        splits: repeating('askForSplits'),
        calendar: repeating('keepCalendar'),
      },
    },
    // However this ends, what the server could not flush is safe in its log. With an error, its supervisor starts it anew.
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
