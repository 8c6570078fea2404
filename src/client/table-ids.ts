import { hasCode } from '../base/errors.js'
import { snapshotNotFound } from '../metadata/history.js'
import { bound } from '../platform/bound.js'
import { describeTable } from '../protocol/directory-calls.js'
import { locateSnapshot } from '../protocol/history-calls.js'
import type { Router } from '../routing/router.js'

const NAMES_MAX = bound('table names cached', 10_000, 1)

/** With `tableName`, the id is a guess, which the server must check. */
export interface TableTarget {
  readonly tableId: string
  readonly tableName?: string
}

/** The ids that names last had. It saves each read and write a call to the directory. */
export class TableIds {
  readonly #router: Router
  readonly #ids = new Map<string, string>()

  constructor(router: Router) {
    this.#router = router
  }

  guess(name: string): string | undefined {
    return this.#ids.get(name)
  }

  async lookUp(name: string, signal: AbortSignal | undefined): Promise<string> {
    this.#ids.delete(name)
    const { id } = await this.#router.askDirectory(describeTable, { name }, signal)
    if (this.#ids.size >= NAMES_MAX(this.#router.ports)) this.#ids.clear()
    this.#ids.set(name, id)
    return id
  }
}

/** One reader's snapshot. It stays with the one that it first found, even if the name passes to another. */
export class NamedSnapshot {
  readonly #router: Router
  readonly #names: { readonly table: string; readonly name: string }
  #id: string | undefined

  constructor(router: Router, table: string, name: string) {
    this.#router = router
    this.#names = { table, name }
  }

  async attempt<T>(signal: AbortSignal | undefined, work: (target: TableTarget) => Promise<T>): Promise<T> {
    this.#id ??= (await this.#router.askDirectory(locateSnapshot, this.#names, signal)).id
    try {
      return await work({ tableId: this.#id })
    } catch (error) {
      // To the router and the servers, a snapshot is a table with an id.
      throw hasCode(error, 'TABLE_NOT_FOUND') ? snapshotNotFound(this.#names.name) : error
    }
  }
}

/** One reader's or writer's table. It stays with the table that it first found, even if the name passes to another. */
export class NamedTable {
  readonly name: string
  readonly #ids: TableIds
  #mayGuess: boolean
  #id: string | undefined

  constructor(ids: TableIds, name: string, { mayGuess = true } = {}) {
    this.name = name
    this.#ids = ids
    this.#mayGuess = mayGuess
  }

  /** One attempt at `work`. If that fails on a guess, the next run of it may be given another id. */
  async attempt<T>(signal: AbortSignal | undefined, work: (target: TableTarget) => Promise<T>): Promise<T> {
    const guess = this.#mayGuess ? this.#ids.guess(this.name) : undefined
    this.#mayGuess = false
    if (guess !== undefined) {
      try {
        const result = await work({ tableId: guess, tableName: this.name })
        this.#id = guess
        return result
      } catch (error) {
        // These two come from the directory, and speak of the guessed table.
        if (!hasCode(error, 'TABLE_NOT_FOUND', 'TABLE_OFFLINE')) throw error
      }
    }
    this.#id ??= await this.#ids.lookUp(this.name, signal)
    return work({ tableId: this.#id })
  }
}
