import { randomId } from '../platform/ids.js'
import { type OperationStatus, operationEpoch, submitOperation } from '../protocol/master-calls.js'
import { publicSubject } from '../protocol/subjects.js'
import type { Router } from '../routing/router.js'

/** One operation on its way to the master. However often it is sent, it runs once and gets its first outcome. */
export class Submitter {
  readonly id: string
  readonly operation: string
  readonly #router: Router
  readonly #arguments: unknown
  #epoch: number | undefined

  /** The arguments are as the operation's contract encodes them. */
  constructor(router: Router, operation: string, args: unknown) {
    this.id = randomId(router.ports.random)
    this.operation = operation
    this.#router = router
    this.#arguments = args
  }

  /** One attempt. */
  async submit(signal: AbortSignal): Promise<OperationStatus> {
    this.#epoch ??= await this.#router.askMaster(publicSubject, operationEpoch, {}, signal)
    const submission = { id: this.id, epoch: this.#epoch, operation: this.operation, arguments: this.#arguments }
    return this.#router.askMaster(publicSubject, submitOperation, submission, signal)
  }
}
