import { assign, setup } from 'xstate'
import { type MoraineError, toMoraineError } from '../base/errors.js'
import type { Condition } from '../platform/ports.js'
import { task } from '../platform/task.js'
import type { Membership } from './membership.js'
import type { Exit } from './supervisor.js'

/** A role that one process plays at a time, while others stand by. */
export interface ElectedRole {
  readonly membership: Membership
  readonly clusterStopped: Promise<void>
  join(): Promise<void>
  release(): Promise<void>
  takeOver(lock: Condition): Promise<void>
  /** The wait before the next round of routine work. */
  restMs(): number
  /** It must not fail for reasons that the next round can outlive. */
  routine(signal: AbortSignal): Promise<void>
}

interface Context {
  readonly role: ElectedRole
  readonly lock?: Condition
  readonly error?: MoraineError
}

/** The lifecycle of a master, and of a collector. */
export const electedMachine = setup({
  types: { input: {} as ElectedRole, context: {} as Context, events: {} as { type: 'stop' }, output: {} as Exit },
  actors: { task },
  actions: { keepError: assign({ error: (_, { error }: { error: unknown }) => toMoraineError(error) }) },
  delays: { rest: ({ context }) => context.role.restMs() },
}).createMachine({
  id: 'elected',
  context: ({ input }) => ({ role: input }),
  output: ({ context }) => ({ error: context.error }),
  initial: 'alive',
  states: {
    alive: {
      invoke: {
        src: 'task',
        input: ({ context: { role } }) => ({ run: () => Promise.race([role.clusterStopped, role.membership.failed]) }),
        onDone: 'ended',
        onError: { target: 'ended', actions: { type: 'keepError', params: ({ event }) => ({ error: event.error }) } },
      },
      on: { stop: 'ended' },
      initial: 'joining',
      states: {
        joining: {
          invoke: {
            src: 'task',
            input: ({ context }) => ({ run: () => context.role.join() }),
            onDone: 'standingBy',
            onError: {
              target: '#elected.ended',
              actions: { type: 'keepError', params: ({ event }) => ({ error: event.error }) },
            },
          },
        },
        standingBy: {
          invoke: {
            src: 'task',
            input: ({ context }) => ({ run: (signal) => context.role.membership.campaign(signal) }),
            onDone: { target: 'takingOver', actions: assign({ lock: ({ event }) => event.output as Condition }) },
            onError: {
              target: '#elected.ended',
              actions: { type: 'keepError', params: ({ event }) => ({ error: event.error }) },
            },
          },
        },
        takingOver: {
          invoke: {
            src: 'task',
            input: ({ context }) => ({ run: () => context.role.takeOver(context.lock!) }),
            onDone: 'leading',
            onError: {
              target: '#elected.ended',
              actions: { type: 'keepError', params: ({ event }) => ({ error: event.error }) },
            },
          },
        },
        leading: {
          initial: 'resting',
          states: {
            resting: { after: { rest: 'working' } },
            working: {
              invoke: {
                src: 'task',
                input: ({ context }) => ({ run: (signal) => context.role.routine(signal) }),
                onDone: 'resting',
              },
            },
          },
        },
      },
    },
    ended: { type: 'final' },
  },
})
