import { assign, setup } from 'xstate'
import { type MoraineError, toMoraineError } from '../../base/errors.js'
import { task } from '../../platform/task.js'
import type { Exit } from '../supervisor.js'
import type { Tracer } from './tracer.js'

interface Context {
  readonly tracer: Tracer
  readonly error?: MoraineError
}

const machineSetup = setup({
  types: { input: {} as Tracer, context: {} as Context, events: {} as { type: 'stop' }, output: {} as Exit },
  actors: { task },
  actions: { keepError: assign({ error: (_, { error }: { error: unknown }) => toMoraineError(error) }) },
})

/** Runs `work`, and ends the machine if that fails or the lease is lost first. */
function whileLeased(
  work: (tracer: Tracer) => Promise<void>,
  next: { readonly onDone: string; readonly onStop: string },
) {
  return machineSetup.createStateConfig({
    invoke: {
      src: 'task',
      input: ({ context: { tracer } }) => ({ run: () => Promise.race([work(tracer), tracer.membership.failed]) }),
      onDone: next.onDone,
      onError: { target: 'ended', actions: { type: 'keepError', params: ({ event }) => ({ error: event.error }) } },
    },
    on: { stop: next.onStop },
  })
}

export const tracerMachine = machineSetup.createMachine({
  id: 'tracer',
  context: ({ input }) => ({ tracer: input }),
  output: ({ context }) => ({ error: context.error }),
  initial: 'joining',
  states: {
    joining: whileLeased((tracer) => tracer.join(), { onDone: 'serving', onStop: 'ended' }),
    serving: whileLeased((tracer) => tracer.clusterStopped, { onDone: 'ended', onStop: 'draining' }),
    draining: whileLeased((tracer) => tracer.drain(), { onDone: 'ended', onStop: 'ended' }),
    ended: { type: 'final' },
  },
})
