import { deferred } from '../base/async.js'
import { throwIfAborted } from '../base/errors.js'
import { startActor } from '../platform/actor-runtime.js'
import type { OperationContract } from '../protocol/operations.js'
import type { CallOptions, Connection } from './connection.js'
import { type Operation, operationMachine, operationOf } from './operation-machine.js'

export interface OperationOptions extends CallOptions {
  /** Default true. False returns once the operation is recorded. Either way, a signal ends only the waiting. */
  readonly wait?: boolean | undefined
}

export async function runOperation<Arguments>(
  connection: Connection,
  contract: OperationContract<Arguments>,
  args: Arguments,
  options?: OperationOptions,
): Promise<void> {
  await perform(connection, operationOf(contract, args), options)
}

/** Runs the operation machine to its end. */
export async function perform(
  connection: Connection,
  operation: Operation,
  { wait = true, signal }: OperationOptions = {},
): Promise<void> {
  connection.requireOpen()
  throwIfAborted(signal)
  const outcome = deferred()
  const input = { db: connection, operation, wait }
  const actor = startActor(connection.ports.clock, operationMachine, input, {
    onError: outcome.reject,
    onDone: (done) => {
      const error = done.getSnapshot().output?.error
      if (error) outcome.reject(error)
      else outcome.resolve()
    },
  })
  const stopListening = connection.onEnd(signal, outcome.reject)
  try {
    await outcome.promise
  } finally {
    stopListening()
    actor.stop()
  }
}
