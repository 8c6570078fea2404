// Every public call has its arguments checked here, before it does anything. A mistake that passed in silence would
// often mean "everything" or "everyone": a mistyped range deletes a table, and a mistyped label publishes a cell.
// test/unit/client/arguments.test.ts walks the entry points, and fails on a call that has no checks.
import { invalidArgument } from './errors.js'
import { type Check, isBytesLike, isPlain, listOf } from './value-checks.js'

/** In order, by the names that messages use. */
export type ParameterChecks = Readonly<Record<string, Check>>

export type ArgumentsCheck = (given: readonly unknown[]) => void

export interface Signature<Promised extends boolean = boolean> {
  /** Whether the call gives a promise. It then rejects, and never throws. */
  readonly promised: Promised
  readonly checkFor: (call: string) => ArgumentsCheck
}

type AnyFunction = (...given: never[]) => unknown

/** Whether the arguments beyond those that the call takes may be dropped. */
type Excuse = (given: readonly unknown[], taken: number) => boolean

/** In `values.map(coder.encode)` or `Array.from(values, coder.encode)`, a function of one parameter gets more. */
const isCallback: Excuse = (given, taken) => {
  const [first, place, collection] = given
  // One without parameters fits any callback's type. Text, numbers and options are still taken to be meant for it.
  if (taken === 0)
    return typeof first === 'object' && !isPlain(first) && !isBytesLike(first) && !('aborted' in Object(first))
  if (taken !== 1 || given.length > 3) return false
  return Number.isInteger(place) || collection instanceof Set || collection instanceof Map
}

/** Throws INVALID_ARGUMENT, with the call and the argument's name, unless the arguments fit. */
export function argumentsCheck(call: string, parameters: ParameterChecks, excuse: Excuse = isCallback): ArgumentsCheck {
  const names = Object.keys(parameters)
  const checks = Object.values(parameters)
  return (given) => {
    for (let at = 0; at < checks.length; at++) {
      const found = checks[at]!(given[at])
      if (found) throw invalidArgument(`${call}: ${names[at]}${found.path} ${found.complaint}`)
    }
    if (given.length <= checks.length) return
    const count = given.findLastIndex((each) => each !== undefined) + 1
    if (count <= checks.length || excuse(given, checks.length)) return
    const takes = names.length === 0 ? 'no arguments' : `only (${names.join(', ')})`
    throw invalidArgument(`${call} takes ${takes}, but was given ${count}`)
  }
}

export function promised(parameters: ParameterChecks = {}): Signature<true> {
  return { promised: true, checkFor: (call) => argumentsCheck(call, parameters) }
}

export function immediate(parameters: ParameterChecks = {}): Signature<false> {
  return { promised: false, checkFor: (call) => argumentsCheck(call, parameters) }
}

/** For a call that takes one or more arguments of one kind. */
export function repeated(name: string, check: Check): Signature<false> {
  return {
    promised: false,
    checkFor(call) {
      const checkList = argumentsCheck(call, { [name]: listOf(check) })
      return (given) => checkList([given.length > 0 ? given : [undefined]])
    },
  }
}

/** For `close` and its like, which are passed as handlers of signals and hooks. Only options are refused. */
export const ENDING: Signature<true> = {
  promised: true,
  checkFor: (call) => argumentsCheck(call, {}, ([first]) => !isPlain(first) || Object.keys(first).length === 0),
}

/** One of two signatures, chosen by a look at the arguments. */
export function overloaded<Promised extends boolean>(
  isFirst: (given: readonly unknown[]) => boolean,
  first: Signature<Promised>,
  second: Signature<Promised>,
): Signature<Promised> {
  return {
    promised: first.promised,
    checkFor(call) {
      const [checkFirst, checkSecond] = [first.checkFor(call), second.checkFor(call)]
      return (given) => (isFirst(given) ? checkFirst(given) : checkSecond(given))
    },
  }
}

type SignatureOf<Work> = Work extends (...given: never[]) => infer Result
  ? Signature<[Result] extends [Promise<unknown>] ? true : false>
  : never

/** The same function, behind its checks. */
export function checked<Work extends AnyFunction>(call: string, signature: SignatureOf<Work>, work: Work): Work {
  const check = signature.checkFor(call)
  const rejects = signature.promised
  function guarded(this: unknown, ...given: never[]): unknown {
    try {
      check(given)
    } catch (error) {
      if (rejects) return Promise.reject(error)
      throw error
    }
    return work.apply(this, given)
  }
  return Object.defineProperties(guarded, { name: { value: work.name }, length: { value: work.length } }) as Work
}

/** Puts the methods of a prototype, or of any other object, behind their checks. */
export function checkMethods<Owner extends object>(
  name: string,
  owner: Owner,
  signatures: NoInfer<{ readonly [Method in Exclude<keyof Owner, 'toString'>]?: SignatureOf<Owner[Method]> }>,
): Owner {
  for (const [method, signature] of Object.entries<Signature>(signatures as Record<string, Signature>)) {
    const value = checked(`${name}.${method}`, signature as never, Reflect.get(owner, method) as AnyFunction)
    Object.defineProperty(owner, method, { value, writable: true, configurable: true })
  }
  return owner
}
