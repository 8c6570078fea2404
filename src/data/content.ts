// How cells, keys, ranges and mutations show what they hold: to JSON, to the console, and to the comparisons of tests.
import { isUtf8 } from 'node:buffer'
import type { BytesLike } from './bytes.js'

/** Text where the bytes are UTF-8. `moraine dump` and `moraine load` spell bytes in the same way. */
export type BytesJson = string | { readonly base64: string }

/** A timestamp beyond 2^53 is a string of digits. */
export type TimestampJson = number | string

export const INSPECT: unique symbol = Symbol.for('nodejs.util.inspect.custom')
export const DESCRIBE: unique symbol = Symbol('describe')

export function bytesJson(given: BytesLike): BytesJson {
  const bytes =
    typeof given === 'string' ? Buffer.from(given) : Buffer.from(given.buffer, given.byteOffset, given.length)
  return isUtf8(bytes) ? bytes.toString() : { base64: bytes.toString('base64') }
}

export function timestampJson(timestamp: bigint): TimestampJson {
  return Number.isSafeInteger(Number(timestamp)) ? Number(timestamp) : String(timestamp)
}

interface Described<Json> {
  [DESCRIBE](): Json
}

/** The proxy's target. It is not the owner itself, whose freezing would forbid the proxy to show anything. */
class Content {
  readonly #owner: Described<object>

  constructor(owner: Described<object>) {
    this.#owner = owner
  }

  static of(target: Content): object {
    return Object.isExtensible(target) ? target.#owner[DESCRIBE]() : target
  }
}

const AS_DESCRIBED: ProxyHandler<Content> = {
  get: (target, name) => Reflect.get(Content.of(target), name),
  has: (target, name) => Reflect.has(Content.of(target), name),
  ownKeys: (target) => Reflect.ownKeys(Content.of(target)),
  getOwnPropertyDescriptor: (target, name) => Reflect.getOwnPropertyDescriptor(Content.of(target), name),
  getPrototypeOf: () => Object.prototype,
  set: () => false,
  // A frozen proxy must agree with its target, so the content moves there.
  preventExtensions: (target) =>
    !Object.isExtensible(target) ||
    Reflect.preventExtensions(Object.setPrototypeOf(Object.assign(target, Content.of(target)), Object.prototype)),
}

/**
 * A plain object of the owner's content, worked out only when someone looks. Comparisons see own enumerable properties
 * alone, so the owner keeps this in one. A proxy is the one kind of lazy value that is nearly free to make: own getters,
 * or a buffer for each field, cost ten times as much, which a scan would pay for every cell.
 */
export function lazyContent<Json extends object>(owner: Described<Json>): Json {
  return new Proxy(new Content(owner), AS_DESCRIBED) as unknown as Json
}

/** For `Symbol.toStringTag`. `node:assert` prints through no proxy and no custom inspector, but it does print the tag. */
export function contentTag(content: object | undefined): string | undefined {
  return JSON.stringify(content)
}
