import { invalidArgument } from './errors.js'

/** For calls where a missing option means "everything" or "everyone", so that a mistyped one must not pass for missing. */
export function requireKnownOptions(call: string, options: object, known: readonly string[]): void {
  // It has a signal and nothing else, so the types let it pass for options.
  if (options instanceof AbortController && known.includes('signal')) return
  if (!isPlainObject(options)) throw invalidArgument(usage(call, known))
  for (const name in options) {
    if (!known.includes(name)) throw invalidArgument(`${usage(call, known)}, not ${JSON.stringify(name)}`)
  }
}

function usage(call: string, known: readonly string[]): string {
  return `${call} takes an object with the options ${known.join(', ')}`
}

/** Of any realm. An instance of a class, such as a range or a promise, may have no key to give it away. */
function isPlainObject(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null
}
