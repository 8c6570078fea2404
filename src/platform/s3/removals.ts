import { type Deferred, deferred, mapConcurrently } from '../../base/async.js'
import { hasCode, isTransient } from '../../base/errors.js'
import type { Bucket } from './bucket.js'
import { S3Refusal } from './errors.js'
import { elementOf, escapeXml } from './xml.js'

const KEYS_MAX = 1000
const SINGLES_AT_ONCE = 16
/** A server's XML parser may trim a key, and so delete another file. */
const UNSAFE_IN_XML = /^\s|\s$|[\ufffe\uffff]/

interface Removal {
  readonly key: string
  readonly done: Deferred<void>
}

/** Joins the removals that are asked for at the same time into one request. Each still succeeds or fails by itself. */
export class Removals {
  readonly #bucket: Bucket
  #gathering: Removal[] = []
  /** Some servers have no such request. */
  #takesBatches = true

  constructor(bucket: Bucket) {
    this.#bucket = bucket
  }

  remove(key: string): Promise<void> {
    if (UNSAFE_IN_XML.test(key)) return this.#removeOne(key)
    const done = deferred()
    const count = this.#gathering.push({ key, done })
    if (count === KEYS_MAX) void this.#send()
    else if (count === 1) void this.#bucket.clock.yield().then(() => this.#send())
    return done.promise
  }

  async #send(): Promise<void> {
    const batch = this.#gathering
    this.#gathering = []
    let outages = 0
    try {
      const removed = batch.length > 1 && this.#takesBatches ? await this.#removeAll(batch) : new Set<string>()
      for (const { key, done } of batch) if (removed.has(key)) done.resolve()
      // A request of its own gives each of the others its retries, and its error.
      const left = batch.filter(({ key }) => !removed.has(key))
      await mapConcurrently(left, SINGLES_AT_ONCE, async ({ key, done }) => {
        try {
          await this.#removeOne(key)
          done.resolve()
        } catch (error) {
          done.reject(error)
          // In an outage, each of the rest would take as long to fail.
          if (isTransient(error) && ++outages >= SINGLES_AT_ONCE) throw error
        }
      })
    } catch (error) {
      for (const { done } of batch) done.reject(error)
    }
  }

  /** Gives the keys that the server says are gone. */
  async #removeAll(batch: readonly Removal[]): Promise<Set<string>> {
    const objects = batch.map(({ key }) => `<Object><Key>${escapeXml(key)}</Key></Object>`)
    const body = Buffer.from(`<Delete>${objects.join('')}</Delete>`)
    try {
      const answer = await this.#bucket.request({ method: 'POST', key: '', query: 'delete', body })
      const result = elementOf<{ Deleted?: Array<{ Key: string }> }>(answer.body, 'DeleteResult')
      return new Set(result?.Deleted?.map(({ Key }) => Key))
    } catch (error) {
      if (!(error instanceof S3Refusal) || error.code === 'UNAVAILABLE') throw error
      if (error.code === 'IO_ERROR') this.#takesBatches = false
      return new Set()
    }
  }

  async #removeOne(key: string): Promise<void> {
    try {
      await this.#bucket.request({ method: 'DELETE', key })
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error
    }
  }
}
