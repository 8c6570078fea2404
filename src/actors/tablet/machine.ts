import { assign, not, setup } from 'xstate'
import { isTransient, type MoraineError, messageOf, toMoraineError } from '../../base/errors.js'
import { describeExtent } from '../../metadata/extent.js'
import { backoffMs } from '../../platform/retry.js'
import { task } from '../../platform/task.js'
import type { Tablet } from '../../tablet/tablet.js'
import type { Exit } from '../supervisor.js'

const FLUSH_RETRY_MS_MAX = 1000
const COMPACTION_RETRY_MS_MAX = 30_000

export type TabletEvent = { type: 'wake' | 'retry' | 'import' | 'imported' | 'stop' | 'discard' }

interface Context {
  readonly tablet: Tablet
  readonly flushFailures: number
  readonly compactionFailures: number
  readonly stopRequested: boolean
  readonly error?: MoraineError
}

function report({ tablet }: Context, work: string, error: unknown): void {
  const fields = { tablet: describeExtent(tablet.extent), error: messageOf(error) }
  tablet.host.ports.telemetry.log(
    isTransient(error) ? 'info' : 'warn',
    `A ${work} failed and will be tried again`,
    fields,
  )
}

/** A tablet serves reads under the tag `readable`, and writes under `writable` unless it is `stalled` or `importing`. */
export const tabletMachine = setup({
  types: {
    input: {} as Tablet,
    context: {} as Context,
    events: {} as TabletEvent,
    output: {} as Exit,
    tags: {} as 'readable' | 'writable' | 'stalled' | 'importing',
  },
  actors: { task },
  actions: {
    announce: ({ context: { tablet } }) => tablet.host.announce(tablet.extent, tablet.assignment),
    keepError: assign({ error: (_, { error }: { error: unknown }) => toMoraineError(error) }),
  },
  guards: {
    mustStall: ({ context }) => context.tablet.mustStall,
    mustFlush: ({ context }) => context.tablet.flusher.hasWork,
    mustCompact: ({ context }) => !context.stopRequested && context.tablet.compactor.hasWork,
  },
  delays: {
    flushRetry: ({ context }) => backoffMs(context.flushFailures + 5, FLUSH_RETRY_MS_MAX),
    compactionRetry: ({ context }) => backoffMs(context.compactionFailures + 5, COMPACTION_RETRY_MS_MAX),
  },
}).createMachine({
  id: 'tablet',
  context: ({ input }) => ({ tablet: input, flushFailures: 0, compactionFailures: 0, stopRequested: false }),
  output: ({ context }) => ({ error: context.error }),
  initial: 'loading',
  states: {
    loading: {
      invoke: {
        src: 'task',
        input: ({ context }) => ({ run: () => context.tablet.load() }),
        onDone: [
          { guard: ({ event }) => event.output === true, target: 'open', actions: 'announce' },
          { target: 'closed' },
        ],
        onError: { target: 'closed', actions: { type: 'keepError', params: ({ event }) => ({ error: event.error }) } },
      },
      on: { stop: { actions: assign({ stopRequested: true }) } },
    },
    open: {
      type: 'parallel',
      tags: 'readable',
      on: { discard: 'discarding' },
      states: {
        writes: {
          initial: 'accepting',
          states: {
            accepting: {
              tags: 'writable',
              always: { guard: ({ context }) => context.stopRequested, target: 'flushingAhead' },
              on: { stop: { actions: assign({ stopRequested: true }) } },
            },
            // Most of the memory goes out while writes still flow, so that the pause that follows is short.
            flushingAhead: {
              tags: 'writable',
              invoke: {
                src: 'task',
                input: ({ context }) => ({ run: (signal) => context.tablet.flusher.flushAll(signal) }),
                onDone: 'draining',
              },
            },
            draining: {
              invoke: {
                src: 'task',
                input: ({ context }) => ({ run: () => context.tablet.writes.drained() }),
                onDone: 'flushingRest',
              },
            },
            flushingRest: {
              invoke: {
                src: 'task',
                input: ({ context }) => ({ run: (signal) => context.tablet.flusher.flushAll(signal) }),
                onDone: '#tablet.releasing',
              },
            },
          },
        },
        condition: {
          initial: 'sound',
          on: { import: '.importing' },
          states: {
            sound: {
              always: { guard: 'mustStall', target: 'stalled' },
              on: { wake: { guard: 'mustStall', target: 'stalled' } },
            },
            // What it holds can go nowhere, so it takes no more.
            stalled: {
              tags: 'stalled',
              entry: ({ context }) => context.tablet.host.ports.telemetry.probe('tablet stalled'),
              always: { guard: not('mustStall'), target: 'sound' },
              on: { wake: { guard: not('mustStall'), target: 'sound' } },
            },
            importing: { tags: 'importing', on: { imported: 'sound' } },
          },
        },
        flush: {
          initial: 'idle',
          states: {
            idle: {
              always: { guard: 'mustFlush', target: 'running' },
              on: { wake: { guard: 'mustFlush', target: 'running' } },
            },
            running: {
              invoke: {
                src: 'task',
                input: ({ context: { tablet } }) => ({
                  run: (signal) => tablet.flusher.run(() => !tablet.compactor.wantsAllFiles, signal),
                }),
                onDone: { target: 'idle', actions: assign({ flushFailures: 0 }) },
                onError: {
                  target: 'backingOff',
                  actions: [
                    ({ context, event }) => report(context, 'flush', event.error),
                    assign({ flushFailures: ({ context }) => context.flushFailures + 1 }),
                  ],
                },
              },
            },
            backingOff: { after: { flushRetry: 'idle' }, on: { retry: 'idle' } },
          },
        },
        compaction: {
          initial: 'idle',
          states: {
            idle: {
              always: { guard: 'mustCompact', target: 'running' },
              on: { wake: { guard: 'mustCompact', target: 'running' } },
            },
            running: {
              always: { guard: ({ context }) => context.stopRequested, target: 'idle' },
              invoke: {
                src: 'task',
                input: ({ context }) => ({ run: (signal) => context.tablet.compactor.run(signal) }),
                onDone: { target: 'idle', actions: assign({ compactionFailures: 0 }) },
                onError: {
                  target: 'backingOff',
                  actions: [
                    ({ context, event }) => report(context, 'compaction', event.error),
                    assign({ compactionFailures: ({ context }) => context.compactionFailures + 1 }),
                  ],
                },
              },
            },
            backingOff: {
              after: { compactionRetry: 'idle' },
              on: { wake: { guard: ({ context }) => context.tablet.compactor.wantsAllFiles, target: 'idle' } },
            },
          },
        },
      },
    },
    discarding: {
      invoke: {
        src: 'task',
        input: ({ context }) => ({ run: () => context.tablet.writes.drained() }),
        onDone: 'releasing',
      },
    },
    releasing: {
      invoke: {
        src: 'task',
        input: ({ context }) => ({ run: () => context.tablet.giveUp() }),
        onDone: { target: 'closed', actions: 'announce' },
        onError: { target: 'closed', actions: { type: 'keepError', params: ({ event }) => ({ error: event.error }) } },
      },
    },
    closed: { type: 'final' },
  },
})
