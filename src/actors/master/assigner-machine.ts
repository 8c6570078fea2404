import { assign, setup } from 'xstate'
import { isTransient, messageOf } from '../../base/errors.js'
import { task } from '../../platform/task.js'
import type { Assigner, PassResult } from './assigner.js'

const UNSETTLED_INTERVAL_MS = 250
/** A rest after each pass, in proportion to its size, so that a stream of hints cannot keep the metadata tablets busy. */
const REST_MS_PER_TABLET = 0.02

interface Context extends PassResult {
  readonly assigner: Assigner
  readonly woken: boolean
}

/** Each level has one of these, so that a level that waits for the one above cannot hold that one up. */
export const assignerMachine = setup({
  types: { input: {} as Assigner, context: {} as Context, events: {} as { type: 'wake' } },
  actors: { task },
  delays: {
    rest: ({ context }) => Math.floor(context.tablets * REST_MS_PER_TABLET),
    nextLook: ({ context: { settled, assigner } }) =>
      settled
        ? assigner.environment.catalog.current.configuration.get('master.tablet.scan.interval')
        : UNSETTLED_INTERVAL_MS,
  },
}).createMachine({
  id: 'assigner',
  context: ({ input }) => ({ assigner: input, woken: false, settled: false, tablets: 0 }),
  on: { wake: { actions: assign({ woken: true }) } },
  initial: 'assigning',
  states: {
    assigning: {
      entry: assign({ woken: false }),
      invoke: {
        src: 'task',
        input: ({ context }) => ({ run: (signal) => context.assigner.pass(signal) }),
        onDone: { target: 'resting', actions: assign(({ event }) => event.output as PassResult) },
        onError: {
          target: 'watching',
          actions: [
            assign({ settled: false, woken: false }),
            ({ context: { assigner }, event: { error } }) => {
              const fields = { level: assigner.level, error: messageOf(error) }
              assigner.environment.ports.telemetry.log(
                isTransient(error) ? 'info' : 'warn',
                'Tablets could not be assigned',
                fields,
              )
            },
          ],
        },
      },
    },
    resting: { after: { rest: 'watching' } },
    watching: {
      always: { guard: ({ context }) => context.woken, target: 'assigning' },
      after: { nextLook: 'assigning' },
    },
  },
})
