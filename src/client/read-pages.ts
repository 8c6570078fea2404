import { deferred } from '../base/async.js'
import { throwIfAborted } from '../base/errors.js'
import type { CellBatch } from '../data/cell-batch.js'
import { startActor } from '../platform/actor-runtime.js'
import type { Connection } from './connection.js'
import type { ReadPlan } from './scan-options.js'
import { scannerMachine } from './scanner-machine.js'
import { isSmall, readFirstRows } from './small-reads.js'

/** The cells of a scan. One with a small limit usually needs no machine. */
export function readPages(
  connection: Connection,
  table: string,
  plan: ReadPlan,
  signal: AbortSignal | undefined,
): AsyncGenerator<CellBatch, void> {
  return (isSmall(plan) ? readSmall : runScanner)(connection, table, plan, signal)
}

async function* readSmall(
  connection: Connection,
  table: string,
  plan: ReadPlan,
  signal: AbortSignal | undefined,
): AsyncGenerator<CellBatch, void> {
  const { batches, rest } = await readFirstRows(connection, table, plan, signal)
  for (const batch of batches) {
    throwIfAborted(signal)
    connection.requireOpen()
    yield batch
  }
  if (rest) yield* runScanner(connection, table, rest, signal)
}

/** Runs the scanner machine for as long as the caller reads. Cells fetched before a failure are given before it is thrown. */
async function* runScanner(
  connection: Connection,
  table: string,
  plan: ReadPlan,
  signal: AbortSignal | undefined,
): AsyncGenerator<CellBatch, void> {
  connection.requireOpen()
  const { clock } = connection.ports
  const pages: CellBatch[][] = []
  let arrival = deferred()
  let outcome: { readonly error: unknown } | undefined
  let cancellation: unknown
  const end = (error: unknown): void => {
    outcome ??= { error }
    arrival.resolve()
  }
  const actor = startActor(
    clock,
    scannerMachine,
    { db: connection, table, plan },
    {
      onError: end,
      onDone: (done) => end(done.getSnapshot().output?.error),
    },
  )
  actor.on('page', ({ batches }) => {
    // Emptied, because the machine's spent events outlive minor collections, and would take the pages with them.
    pages.push(batches.splice(0))
    arrival.resolve()
  })
  const stopListening = connection.onEnd(signal, (reason) => {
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
