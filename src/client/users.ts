import { type BytesLike, toBytes } from '../data/bytes.js'
import { getAuthorizations } from '../protocol/directory-calls.js'
import { setAuthorizations } from '../protocol/operations.js'
import type { CallOptions, Connection } from './connection.js'
import { listOption } from './options.js'
import { runOperation } from './run-operation.js'

export class Users {
  readonly #connection: Connection

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** Sorted. */
  async authorizations(user: string, options?: CallOptions): Promise<Buffer[]> {
    return [...(await this.#connection.askDirectory(getAuthorizations, { user }, options))]
  }

  async setAuthorizations(user: string, authorizations: readonly BytesLike[], options?: CallOptions): Promise<void> {
    await runOperation(
      this.#connection,
      setAuthorizations,
      { user, authorizations: listOption('authorizations', authorizations).map(toBytes) },
      options,
    )
  }
}
