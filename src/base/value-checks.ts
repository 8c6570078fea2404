// What the arguments of public calls may be. Import it as `is`, and hand the checks to call-checks.ts.
import { types } from 'node:util'
import { didYouMean } from './suggest.js'

/** What is wrong, and where within the argument. */
export interface Flaw {
  readonly path: string
  readonly complaint: string
}

/** Gives nothing for a good value, and allocates nothing for one. */
export type Check = (value: unknown) => Flaw | undefined

export function flaw(complaint: string): Flaw {
  return { path: '', complaint }
}

function within(step: string, { path, complaint }: Flaw): Flaw {
  return { path: step + path, complaint }
}

/** It never quotes the value, which may be a password or a secret cell. */
function kindOf(value: unknown): string {
  if (value === null) return 'null'
  if (typeof value === 'string') return 'a string'
  if (typeof value !== 'object') return `a ${typeof value}`
  const name = isPlain(value) ? 'object' : Array.isArray(value) ? 'array' : value.constructor?.name || 'object'
  const kind = `${/^[aeio]/i.test(name) ? 'an' : 'a'} ${name}`
  return types.isPromise(value) ? `${kind}. Is an await missing?` : kind
}

export function mismatch(expected: string, value: unknown): Flaw {
  return flaw(value === undefined ? `is missing. It must be ${expected}` : `must be ${expected}, not ${kindOf(value)}`)
}

export function such(expected: string, fits: (value: unknown) => boolean): Check {
  return (value) => (fits(value) ? undefined : mismatch(expected, value))
}

export function numberSuch(expected: string, fits: (value: number) => boolean): Check {
  return (value) => {
    if (typeof value !== 'number') return mismatch(expected, value)
    return fits(value) ? undefined : flaw(`must be ${expected}, not ${value}`)
  }
}

/** Of any realm, since Jest runs an application in one of its own. */
export function isBytesLike(value: unknown): value is string | Uint8Array {
  return typeof value === 'string' || value instanceof Uint8Array || types.isUint8Array(value)
}

export const anything: Check = () => undefined
export const text: Check = (value) => (typeof value === 'string' ? undefined : mismatch('a string', value))
export const bytes: Check = (value) => (isBytesLike(value) ? undefined : mismatch('a string or a Uint8Array', value))
export const flag: Check = such('true or false', (value) => typeof value === 'boolean')
export const callable: Check = such('a function', (value) => typeof value === 'function')
/** Infinity is allowed. */
export const positive: Check = numberSuch('a number above zero', (value) => value > 0)
/** Zero and Infinity are allowed. */
export const count: Check = numberSuch('a whole number', (value) => value >= 0 && Math.floor(value) === value)
export const numeric: Check = such('a number or a bigint', (value) => ['number', 'bigint'].includes(typeof value))
export const signal: Check = such(
  'an AbortSignal',
  (value) => typeof (value as AbortSignal | undefined)?.addEventListener === 'function' && 'aborted' in Object(value),
)

export function optional(check: Check): Check {
  return (value) => (value === undefined ? undefined : check(value))
}

/** Each check sees only what those before it have passed. */
export function all(...checks: readonly Check[]): Check {
  return (value) => {
    for (const check of checks) {
      const found = check(value)
      if (found) return found
    }
    return undefined
  }
}

/** A rule about a value whose type an earlier check has settled. */
export function rule<Value>(complaint: string, holds: (value: Value) => boolean): Check {
  return (value) => (holds(value as Value) ? undefined : flaw(complaint))
}

export function oneOf(choices: readonly string[]): Check {
  const expected = `one of ${choices.join(', ')}`
  return (value) => {
    if (typeof value !== 'string') return mismatch(expected, value)
    if (choices.includes(value)) return undefined
    return flaw(`must be ${expected}, not ${JSON.stringify(value)}.${didYouMean(value, choices)}`)
  }
}

export function instanceOf(name: string, type: { readonly prototype: object }): Check {
  return such(name, (value) => Object.prototype.isPrototypeOf.call(type.prototype, value as object))
}

export function listOf(element: Check): Check {
  return (value) => {
    if (!Array.isArray(value)) return mismatch('an array', value)
    for (let at = 0; at < value.length; at++) {
      const found = element(value[at])
      if (found) return within(`[${at}]`, found)
    }
    return undefined
  }
}

export function oneOrMany(element: Check): Check {
  const many = listOf(element)
  return (value) => (Array.isArray(value) ? many(value) : element(value))
}

export function pairOf(first: Check, second: Check): Check {
  return (value) => {
    if (!Array.isArray(value) || value.length !== 2) return mismatch('an array of two', value)
    const found = [first(value[0]), second(value[1])]
    const at = found.findIndex(Boolean)
    return at < 0 ? undefined : within(`[${at}]`, found[at]!)
  }
}

/** The elements of an iterable that is no array are left to the call, since looking at them could use them up. */
export function iterableOf(element: Check, expected: string): Check {
  const list = listOf(element)
  return (value) => {
    if (Array.isArray(value)) return list(value)
    return isObject(value) && Symbol.iterator in value && !isBytesLike(value) ? undefined : mismatch(expected, value)
  }
}

/** An object with any names. A Map or a promise has no names, and would pass for an empty one. */
export function recordOf(element: Check): Check {
  return (value) => {
    const isRecord = isPlain(value) || (isObject(value) && !Array.isArray(value) && Object.keys(value).length > 0)
    if (!isRecord) return mismatch('a plain object', value)
    for (const [name, each] of Object.entries(value as object)) {
      const found = element(each)
      if (found) return within(`[${JSON.stringify(name)}]`, found)
    }
    return undefined
  }
}

export const properties: Check = recordOf(text)

/** A check for each field, so that the compiler finds one that is missing or left over. */
export type Fields<Shape> = { readonly [Name in keyof Shape]-?: Check }

export interface ShapeRules {
  /** The other fields may be absent or undefined. */
  readonly required?: readonly string[]
  /** Advice for names that people are likely to try. */
  readonly hints?: Readonly<Record<string, string>>
  /** The call reads each field by name, so it may be a getter of a class. Spreading such an object would lose it. */
  readonly inherits?: boolean
  /** Lets a name pass unused, for objects of Moraine's own that the types accept in this place. */
  readonly tolerates?: (name: string, value: Record<string, unknown>) => boolean
}

/** An object with these fields and no others. */
export function shape<Shape = Record<string, unknown>>(fields: NoInfer<Fields<Shape>>, rules: ShapeRules = {}): Check {
  const checks = new Map<string, Check>(Object.entries(fields))
  const names = [...checks.keys()]
  const { required = [], hints = {}, tolerates, inherits = tolerates !== undefined } = rules
  const expected = `an object with ${names.join(', ')}`
  const unknown = (name: string): Flaw => {
    const advice = Object.hasOwn(hints, name) ? ` ${hints[name]}` : suggestion(name, names)
    return flaw(`takes ${names.join(', ')}, not ${JSON.stringify(name)}.${advice}`)
  }
  const field = (name: string, check: Check, value: unknown): Flaw | undefined => {
    const found = value === undefined ? undefined : check(value)
    return found && within(`.${name}`, found)
  }
  return (value) => {
    if (!isObject(value)) return mismatch(expected, value)
    const plain = isPlain(value)
    // An instance, such as a range or a promise, may have no name of its own to give it away.
    if (!plain && (Symbol.iterator in value || !names.some((name) => name in value))) return mismatch(expected, value)
    for (const name in value) {
      if (!plain && !Object.hasOwn(value, name)) continue
      const check = checks.get(name)
      const found = check ? field(name, check, value[name]) : tolerates?.(name, value) ? undefined : unknown(name)
      if (found) return found
    }
    if (!plain) {
      for (const [name, check] of checks) {
        // An AbortController has a signal and nothing else, so the types let it pass for options.
        const isLost = !inherits && name !== 'signal' && value[name] !== undefined && !Object.hasOwn(value, name)
        const found = isLost ? mismatch('a plain object', value) : field(name, check, value[name])
        if (found) return found
      }
    }
    for (const name of required) {
      if (value[name] === undefined) return within(`.${name}`, checks.get(name)!(undefined) ?? flaw('is missing'))
    }
    return undefined
  }
}

/** A shape that may be left out. */
export function options<Shape = Record<string, unknown>>(fields: NoInfer<Fields<Shape>>, rules?: ShapeRules): Check {
  return optional(shape<Shape>(fields, rules))
}

/** What people call a thing, and what Moraine calls it. */
const SYNONYMS: ReadonlyMap<string, string> = new Map([
  ['label', 'visibility'],
  ['labels', 'authorizations'],
  ['auths', 'authorizations'],
  ['path', 'dir'],
  ['username', 'user'],
  ['ranges', 'range'],
  ['descending', 'reverse'],
  ['abortSignal', 'signal'],
])

/** Besides a slip of the finger, it recognizes a name with a word too few or too many, such as `ttl` for `ttlMs`. */
export function suggestion(typed: string, names: readonly string[]): string {
  const near = didYouMean(typed, names)
  if (near) return near
  const lower = typed.toLowerCase()
  const meant =
    names.find((name) => name === SYNONYMS.get(typed)) ??
    names.find((name) => lower.length > 2 && name.toLowerCase().includes(lower)) ??
    names.find((name) => lower.includes(name.toLowerCase()))
  return meant === undefined ? '' : ` Did you mean "${meant}"?`
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null
}

/** Of any realm. */
export function isPlain(value: unknown): value is Record<string, unknown> {
  if (!isObject(value)) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null
}
