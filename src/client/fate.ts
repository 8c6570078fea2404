import { checkMethods, promised } from '../base/call-checks.js'
import * as is from '../base/value-checks.js'
import { endTransaction, listTransactions } from '../protocol/fate-calls.js'
import type { CallOptions, Connection } from './connection.js'
import { callOptions } from './option-checks.js'

export interface TransactionInfo {
  readonly id: string
  readonly operation: string
  readonly user: string
  readonly state: 'waiting' | 'running' | 'undoing'
  readonly step: string
  readonly ageMs: number
  /** Held, or wanted while the state is `waiting`. */
  readonly locks: ReadonlyArray<{ readonly name: string; readonly exclusive: boolean }>
  /** The transactions whose locks it waits for. */
  readonly blockedBy: readonly string[]
  /** Why the step's last attempt did not finish. */
  readonly obstacle?: string | undefined
}

/** The master's transactions: the operations that have been accepted and have not ended. */
export class Fate {
  readonly #connection: Connection

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** Oldest first. */
  async list(options?: CallOptions): Promise<TransactionInfo[]> {
    return [...(await this.#connection.askMaster(listTransactions, {}, options))]
  }

  /** Undoes the transaction. It is refused past the point of no return. */
  async fail(id: string, options?: CallOptions): Promise<void> {
    await this.#connection.askMaster(endTransaction, { id, how: 'fail' }, options)
  }

  /** Stops the transaction where it is, and makes its table usable again. What it has done stays done. */
  async delete(id: string, options?: CallOptions): Promise<void> {
    await this.#connection.askMaster(endTransaction, { id, how: 'delete' }, options)
  }
}

checkMethods('fate', Fate.prototype, {
  list: promised({ options: callOptions }),
  fail: promised({ id: is.text, options: callOptions }),
  delete: promised({ id: is.text, options: callOptions }),
})
