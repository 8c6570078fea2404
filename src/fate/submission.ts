import { randomId } from '../platform/ids.js'
import type { ServerPorts } from '../platform/ports.js'
import type { Submission } from '../protocol/master-calls.js'
import type { OperationContract } from '../protocol/operations.js'

/** For an operation that a server starts. Sent again, it gets its first outcome. */
export function newSubmission<Arguments>(
  { clock, random }: Pick<ServerPorts, 'clock' | 'random'>,
  contract: OperationContract<Arguments>,
  args: Arguments,
): Submission {
  const startedAt = Math.floor(clock.now())
  return { id: randomId(random), startedAt, operation: contract.name, arguments: contract.arguments.encode(args) }
}
