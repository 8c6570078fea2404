import { setMaxListeners } from 'node:events'
import { ignore } from '../../base/async.js'
import { checkMethods, promised } from '../../base/call-checks.js'
import { invalidArgument, throwIfAborted } from '../../base/errors.js'
import type { Connection } from '../connection.js'
import type { Change, ChangePlan } from './change-options.js'
import { changePages, startingCursor } from './change-source.js'

/** A table's changes. A loop over it that is left can be begun again, and then goes on with the next change. */
export class ChangeFeed implements AsyncIterable<Change> {
  readonly #connection: Connection
  readonly #plan: ChangePlan
  readonly #signal: AbortSignal | undefined
  #cursor: string | Promise<string>
  #isBeingRead = false

  /** @internal */
  constructor(connection: Connection, plan: ChangePlan, signal: AbortSignal | undefined) {
    this.#connection = connection
    this.#plan = plan
    this.#signal = signal
    const { signal: starting, end } = this.#lifetime()
    const cursor = startingCursor(connection, plan, starting).finally(end)
    // Whoever reads the feed hears of a failure.
    cursor.catch(ignore)
    if (plan.from === 'now') connection.holdWrites(plan.table, cursor)
    this.#cursor = cursor
  }

  /** Where the feed stands: after the last change that it gave, or at its start. Store it when a feed has ended. */
  async cursor(): Promise<string> {
    return this.#cursor
  }

  /** Written by hand: an async generator would cost several promises for each change, and `return` would wait for the next one. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Change> {
    const { signal, end } = this.#lifetime()
    const pages = this.#pages(signal, end)
    let changes: readonly Change[] = []
    let position = 0
    let isLeft = false
    const refill = async (): Promise<IteratorResult<Change>> => {
      while (!isLeft && (position === changes.length || signal.aborted)) {
        const page = await pages.next().catch((error: unknown) => (isLeft ? undefined : Promise.reject(error)))
        if (page?.done !== false) return { done: true, value: undefined }
        changes = page.value
        position = 0
      }
      return isLeft ? { done: true, value: undefined } : take()
    }
    const take = (): IteratorResult<Change> => {
      const value = changes[position++]!
      this.#cursor = value.cursor
      return { done: false, value }
    }
    let refilling: Promise<IteratorResult<Change>> | undefined
    const iterator: AsyncIterableIterator<Change> = {
      [Symbol.asyncIterator]: () => iterator,
      next: () => {
        if (refilling) return refilling.then(iterator.next as () => Promise<IteratorResult<Change>>)
        if (position < changes.length && !signal.aborted) return Promise.resolve(take())
        refilling = refill().finally(() => {
          refilling = undefined
        })
        return refilling
      },
      return: async () => {
        isLeft = true
        end()
        await pages.return()
        return { done: true, value: undefined }
      },
    }
    return iterator
  }

  /** All the changes up to now. It needs `follow: false`. */
  async toArray(): Promise<Change[]> {
    if (this.#plan.follow) throw invalidArgument('A feed that follows has no end. For toArray, give follow: false')
    const all: Change[] = []
    for await (const change of this) all.push(change)
    return all
  }

  /** It is asked for the next page only once all the changes of the last have been handed on. */
  async *#pages(signal: AbortSignal, end: () => void): AsyncGenerator<Change[], void> {
    if (this.#isBeingRead) {
      end()
      throw invalidArgument('The feed is being read by another loop. Call db.changes for each')
    }
    this.#isBeingRead = true
    try {
      for await (const { changes, cursor } of changePages(this.#connection, this.#plan, await this.#cursor, signal)) {
        if (changes.length > 0) yield changes
        throwIfAborted(signal)
        this.#cursor = cursor
      }
    } finally {
      this.#isBeingRead = false
      end()
    }
  }

  /** A signal that fires with the caller's, with the connection's end, or at `end`. */
  #lifetime(): { readonly signal: AbortSignal; readonly end: () => void } {
    const lifetime = new AbortController()
    setMaxListeners(0, lifetime.signal)
    const stopListening = this.#connection.onEnd(this.#signal, (reason) => lifetime.abort(reason))
    const end = (): void => {
      stopListening()
      lifetime.abort()
    }
    return { signal: lifetime.signal, end }
  }
}

checkMethods('feed', ChangeFeed.prototype, { cursor: promised(), toArray: promised() })
