import { abortable } from '../base/async.js'
import { MoraineError } from '../base/errors.js'
import { Outcome, Round, type RoundContents } from '../routing/round.js'
import type { Connection } from './connection.js'
import type { NamedTable } from './table-ids.js'

type Contents = Omit<RoundContents, 'tableId'>

/** A round on its way to a table that is known by name. */
export class TableRound {
  /** Undefined while nothing has been sent. */
  round: Round | undefined
  onProgress: Round['onProgress']
  readonly #connection: Connection
  readonly #table: NamedTable
  readonly #contentsFor: (tableId: string, signal: AbortSignal | undefined) => Contents | Promise<Contents>

  constructor(
    connection: Connection,
    table: NamedTable,
    contentsFor: (tableId: string, signal: AbortSignal | undefined) => Contents | Promise<Contents>,
  ) {
    this.#connection = connection
    this.#table = table
    this.#contentsFor = contentsFor
  }

  /** Resolves once every mutation has an outcome. After a transient error, call it again. */
  attempt(signal: AbortSignal | undefined): Promise<Round> {
    const { router, writerIds } = this.#connection
    return this.#table.attempt(signal, async ({ tableId, tableName }) => {
      // A change feed from 'now' that was opened before this write must not miss it.
      const hold = this.#connection.holdOn(this.#table.name)
      if (hold) await abortable(hold, signal)
      if (this.round?.contents.tableId !== tableId) {
        if (this.round?.outcomes.some((outcome) => outcome !== Outcome.NotWritten))
          throw new MoraineError(
            'OUTCOME_UNKNOWN',
            `The name ${this.#table.name} passed to another table during a write`,
          )
        this.round = new Round(router, writerIds, { tableId, ...(await this.#contentsFor(tableId, signal)) })
        this.round.onProgress = this.onProgress
      }
      await this.round.attempt(signal, tableName)
      return this.round
    })
  }
}
