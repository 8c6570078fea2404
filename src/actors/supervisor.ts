// XState has no restart policy. This one machine supplies it for servers and tablets alike.
import { setMaxListeners } from 'node:events'
import {
  type ActorRefFrom,
  type AnyActorLogic,
  type AnyActorRef,
  assign,
  forwardTo,
  fromCallback,
  fromPromise,
  setup,
} from 'xstate'
import { hasCode, isTransient, MoraineError, toMoraineError } from '../base/errors.js'
import type { Clock, Telemetry } from '../platform/ports.js'
import { backoffMs } from '../platform/retry.js'

const BUDGET_WINDOW_MS = 60_000
/** Failures in the window, not counting outages of a service, beyond which the supervisor gives up. */
const FAILURES_MAX = 8
const RESTART_DELAY_MS_MAX = 1000

/** What a supervised machine ends with. Without an error it has stopped on purpose, and is not restarted. */
export interface Exit {
  readonly error?: MoraineError | undefined
}

/** The child's input: all that one run of it holds. */
export type Incarnation = object & {
  /** Runs once the child has ended and its signal has fired. It must not fail. */
  release?(): Promise<void>
}

export interface SupervisorInput {
  readonly name: string
  readonly ports: { readonly clock: Clock; readonly telemetry: Telemetry }
  /** `signal` fires when this run ends, however it ends. */
  create(signal: AbortSignal): Incarnation
  onFailure?(error: MoraineError): void
}

interface Context {
  readonly input: SupervisorInput
  readonly run: { readonly incarnation: Incarnation; readonly lifetime: AbortController } | undefined
  readonly error: MoraineError | undefined
  readonly recentFailures: ReadonlyArray<{ readonly at: number; readonly transient: boolean }>
  readonly stopRequested: boolean
}

function afterFailure({ input, recentFailures }: Context, cause: unknown): Partial<Context> {
  const error = toMoraineError(cause)
  const at = input.ports.clock.monotonic()
  const recent = recentFailures.filter((failure) => failure.at > at - BUDGET_WINDOW_MS)
  input.ports.telemetry.log('warn', `${input.name} failed`, { code: error.code, error: error.message })
  input.onFailure?.(error)
  return { error, recentFailures: [...recent, { at, transient: isTransient(error) }] }
}

/** What the run's unfinished work fails with. It reaches remote callers, who must try again and not take it as final. */
function runEnded(): MoraineError {
  return new MoraineError('UNAVAILABLE', 'The server stopped before it could finish')
}

const supervisor = setup({
  types: { input: {} as SupervisorInput, context: {} as Context, events: {} as { type: 'stop' }, output: {} as Exit },
  actors: {
    child: fromPromise(async () => ({})) as AnyActorLogic,
    // Exit actions do not run when an actor is stopped from outside, but this clean-up does.
    lifetime: fromCallback<{ type: string }, AbortController>(
      ({ input }) =>
        () =>
          input.abort(runEnded()),
    ),
    release: fromPromise<void, Incarnation>(async ({ input }) => input.release?.()),
  },
  guards: {
    givesUp: ({ context: { error, recentFailures } }) =>
      hasCode(error, 'MISCONFIGURED', 'UNSUPPORTED_FORMAT') ||
      recentFailures.filter((failure) => !failure.transient).length > FAILURES_MAX,
  },
  delays: { restart: ({ context }) => backoffMs(2 * context.recentFailures.length + 4, RESTART_DELAY_MS_MAX) },
}).createMachine({
  id: 'supervisor',
  context: ({ input }) => ({ input, run: undefined, error: undefined, recentFailures: [], stopRequested: false }),
  output: ({ context }) => ({ error: context.stopRequested ? undefined : context.error }),
  initial: 'running',
  states: {
    running: {
      entry: assign(({ context }) => {
        const lifetime = new AbortController()
        setMaxListeners(0, lifetime.signal)
        return { run: { incarnation: context.input.create(lifetime.signal), lifetime }, error: undefined }
      }),
      invoke: [
        { src: 'lifetime', input: ({ context }) => context.run!.lifetime },
        {
          id: 'child',
          src: 'child',
          input: ({ context }: { context: Context }) => context.run!.incarnation,
          onDone: {
            target: 'releasing',
            actions: assign(({ context, event }) => {
              const { error } = event.output as Exit
              return error ? afterFailure(context, error) : {}
            }),
          },
          onError: { target: 'releasing', actions: assign(({ context, event }) => afterFailure(context, event.error)) },
        },
      ],
      on: { stop: { actions: [assign({ stopRequested: true }), forwardTo('child')] } },
    },
    releasing: {
      invoke: {
        src: 'release',
        input: ({ context }) => context.run!.incarnation,
        onDone: [
          { guard: ({ context }) => context.stopRequested || !context.error, target: 'stopped' },
          { guard: 'givesUp', target: 'escalated' },
          { target: 'backingOff' },
        ],
      },
      exit: assign({ run: undefined }),
      on: { stop: { actions: assign({ stopRequested: true }) } },
    },
    backingOff: {
      after: { restart: 'running' },
      on: { stop: { target: 'stopped', actions: assign({ stopRequested: true }) } },
    },
    stopped: { type: 'final' },
    escalated: { type: 'final' },
  },
})

export type SupervisorLogic = typeof supervisor
export type Supervisor = ActorRefFrom<SupervisorLogic>

/** The child takes an `Incarnation` as input, ends with an `Exit`, and stops gracefully on the event `stop`. */
export function supervising(child: AnyActorLogic): SupervisorLogic {
  return supervisor.provide({ actors: { child } })
}

export function childOf(actor: Supervisor): AnyActorRef | undefined {
  return actor.getSnapshot().children.child
}
