import { assign, enqueueActions, fromCallback, setup } from 'xstate'
import { type MoraineError, toMoraineError } from '../../base/errors.js'
import { task } from '../../platform/task.js'
import { type Client, CONNECTION, type Connection } from '../connection.js'
import { announce, type Listener } from '../listener.js'
import { type Change, type ChangeOptions, type ChangePlan, toChangePlan } from './change-options.js'
import { type ChangePage, changePages, startingCursor } from './change-source.js'

/** Answer each with `changesTaken`, or no more come. */
export interface ChangesPage {
  readonly type: 'changes'
  /** At least one. */
  readonly changes: Change[]
  /** To go on after all of them. */
  readonly cursor: string
}

export interface ChangesEvent {
  readonly type: 'changesTaken'
}

export interface ChangesJob extends Omit<ChangeOptions, 'signal'> {
  readonly table: string
  readonly listener?: Listener<ChangesPage> | undefined
}

export interface ChangesOutput {
  /** After the last page that was emitted. Undefined if the feed could not start. */
  readonly cursor: string | undefined
  readonly error: MoraineError | undefined
}

export interface ChangesContext extends ChangesOutput {
  /** @internal */
  readonly reading: Reading
  /** @internal */
  readonly listener: Listener<ChangesPage> | undefined
}

interface Reading {
  readonly pages: AsyncGenerator<ChangePage, void>
  readonly lifetime: AbortController
}

function beginReading(connection: Connection, plan: ChangePlan): Reading {
  const lifetime = new AbortController()
  async function* pages(): AsyncGenerator<ChangePage, void> {
    const { signal } = lifetime
    signal.addEventListener(
      'abort',
      connection.onEnd(undefined, (reason) => lifetime.abort(reason)),
    )
    const starting = startingCursor(connection, plan, signal)
    if (plan.from === 'now') connection.holdWrites(plan.table, starting)
    const cursor = await starting
    yield { changes: [], cursor }
    yield* changePages(connection, plan, cursor, signal)
  }
  return { pages: pages(), lifetime }
}

/** Reads a table's changes a page at a time, through moves, splits and fail-overs. */
export const changesMachine = setup({
  types: {
    input: {} as ChangesJob & { readonly db: Client },
    context: {} as ChangesContext,
    events: {} as ChangesEvent,
    emitted: {} as ChangesPage,
    output: {} as ChangesOutput,
  },
  actors: {
    task,
    lifetime: fromCallback<{ type: string }, AbortController>(
      ({ input }) =>
        () =>
          input.abort(),
    ),
  },
}).createMachine({
  id: 'changes',
  context: ({ input }) => {
    const connection = input.db[CONNECTION]
    connection.requireOpen()
    const reading = beginReading(connection, toChangePlan(input.table, input, connection.timeoutMs))
    return { reading, listener: input.listener, cursor: undefined, error: undefined }
  },
  output: ({ context: { cursor, error } }) => ({ cursor, error }),
  invoke: { src: 'lifetime', input: ({ context }) => context.reading.lifetime },
  initial: 'reading',
  states: {
    reading: {
      invoke: {
        src: 'task',
        input: ({ context }) => ({ run: async () => (await context.reading.pages.next()).value }),
        onDone: [
          { guard: ({ event }) => event.output === undefined, target: 'ended' },
          {
            guard: ({ event }) => (event.output as ChangePage).changes.length === 0,
            target: 'reading',
            reenter: true,
            actions: assign({ cursor: ({ event }) => (event.output as ChangePage).cursor }),
          },
          {
            target: 'waiting',
            actions: enqueueActions(({ context, event, enqueue }) => {
              const page: ChangesPage = { type: 'changes', ...(event.output as ChangePage) }
              enqueue.assign({ cursor: page.cursor })
              announce(enqueue, context.listener, page)
            }),
          },
        ],
        onError: { target: 'ended', actions: assign({ error: ({ event }) => toMoraineError(event.error) }) },
      },
    },
    waiting: { on: { changesTaken: 'reading' } },
    ended: { type: 'final' },
  },
})
