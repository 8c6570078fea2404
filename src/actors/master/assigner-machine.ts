import { assign, setup } from 'xstate'
import { isTransient, messageOf } from '../../base/errors.js'
import { task } from '../../platform/task.js'
import { AFTER_FAILURE, type Assigner, type PassResult } from './assigner.js'

interface Context extends PassResult {
  readonly assigner: Assigner
  readonly woken: boolean
}

/** Each level has one of these, so that a level that waits for the one above cannot hold that one up. */
export const assignerMachine = setup({
  types: { input: {} as Assigner, context: {} as Context, events: {} as { type: 'wake' } },
  actors: { task },
  delays: {
    rest: ({ context }) => context.restMs,
    nextLook: ({ context }) => context.nextLookMs,
  },
}).createMachine({
  id: 'assigner',
  context: ({ input }) => ({ assigner: input, woken: false, ...AFTER_FAILURE }),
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
            assign({ ...AFTER_FAILURE, woken: false }),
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
