// Aims a fault at exactly one call.
import { deferred } from '../../../src/base/async.js'
import type { Call, Fault } from './call.js'
import type { Rule, World } from './world.js'

/** A string must be the start of the call's field, so `tserver` is any tablet server and `volume.` any call on it. */
export interface CallPattern {
  readonly from?: string
  readonly to?: string
  readonly name?: string | RegExp
  readonly about?: string
  /** Text somewhere in the request. */
  readonly holding?: string
  /** Which of the matching calls from now on, counting from 1. */
  readonly nth?: number
}

export interface Trap {
  /** The call that it caught, if any. */
  readonly caught: Call | undefined
  readonly sprung: Promise<Call>
  disarm(): void
}

export function matches(call: Call, { from = '', to = '', name = '', about = '', holding }: CallPattern): boolean {
  return (
    call.from.name.startsWith(from) &&
    call.to.startsWith(to) &&
    (typeof name === 'string' ? call.name.startsWith(name) : name.test(call.name)) &&
    call.about.startsWith(about) &&
    (holding === undefined || call.payload?.includes(holding) === true)
  )
}

export function trap(world: World, pattern: CallPattern, fault: Fault | ((call: Call) => Fault | undefined)): Trap {
  const sprung = deferred<Call>()
  let left = pattern.nth ?? 1
  const rule: Rule = (call) => {
    if (!matches(call, pattern) || --left > 0) return undefined
    state.disarm()
    state.caught = call
    sprung.resolve(call)
    return typeof fault === 'function' ? fault(call) : fault
  }
  const state = {
    caught: undefined as Call | undefined,
    sprung: sprung.promise,
    disarm: () => void world.rules.delete(rule),
  }
  world.rules.add(rule)
  return state
}

/** Keeps a request back until `release`, which resolves once it has had time to arrive and be acted on. */
export function holdBack(world: World, pattern: CallPattern): { sprung: Promise<Call>; release(): Promise<void> } {
  const released = deferred()
  const { sprung } = trap(world, pattern, { until: released.promise })
  const release = async (): Promise<void> => {
    await sprung
    released.resolve()
    await world.sleep(100)
  }
  return { sprung, release }
}

/** Harms every matching call, until the returned function is called. */
export function afflict(world: World, pattern: CallPattern, fault: Fault): () => void {
  const rule: Rule = (call) => (matches(call, pattern) ? fault : undefined)
  world.rules.add(rule)
  return () => void world.rules.delete(rule)
}
