import { deferred } from '../base/async.js'
import type { CellBatch } from '../data/cell-batch.js'
import { startActor } from '../platform/actor-runtime.js'
import type { Connection } from './connection.js'
import { type PageSource, scannerMachine } from './scanner-machine.js'

/** Runs the scanner machine for as long as the caller reads. Cells fetched before a failure are given before it is thrown. */
export async function* readPages(
  connection: Connection,
  source: PageSource,
  options: { readonly timeoutMs: number; readonly signal: AbortSignal | undefined },
): AsyncGenerator<CellBatch, void> {
  const { clock } = connection.ports
  const pages: CellBatch[][] = []
  let arrival = deferred()
  let outcome: { readonly error: unknown } | undefined
  let cancellation: unknown
  const end = (error: unknown): void => {
    outcome ??= { error }
    arrival.resolve()
  }
  const input = { source, clock, timeoutMs: options.timeoutMs }
  const actor = startActor(clock, scannerMachine, input, {
    onError: end,
    onDone: (done) => end(done.getSnapshot().output?.error),
  })
  actor.on('page', ({ batches }) => {
    pages.push(batches)
    arrival.resolve()
  })
  const stopListening = connection.onEnd(options.signal, (reason) => {
    cancellation = reason
    end(reason)
    actor.stop()
  })
  try {
    while (pages.length > 0 || !outcome) {
      const page = pages.shift()
      if (page && !outcome) actor.send({ type: 'pageTaken' })
      for (const batch of page ?? []) {
        if (cancellation) throw cancellation
        yield batch
      }
      if (page) continue
      arrival = deferred()
      await arrival.promise
    }
    if (cancellation ?? outcome.error) throw cancellation ?? outcome.error
  } finally {
    stopListening()
    actor.stop()
  }
}
