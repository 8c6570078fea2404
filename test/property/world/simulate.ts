import { setImmediate } from 'node:timers/promises'
import { Actor, type AnyActorRef } from 'xstate'
import { messageOf } from '../../../src/base/errors.js'
import type { SimProcess } from './process.js'
import { Violation, type World } from './world.js'

/** Far above any healthy run. It ends one that spins. */
const EVENTS_MAX = 2_000_000

export type StartedActors = ReadonlyMap<AnyActorRef, SimProcess | undefined>

let simulated: World | undefined

/** The world of the run under way. */
export function currentWorld(): World {
  return simulated!
}

/** Runs `main` in virtual time, and fails at the world's first violation. Only one may run at a time. */
export async function simulate<T>(world: World, main: (actors: StartedActors) => Promise<T>): Promise<T> {
  const actors = new Map<AnyActorRef, SimProcess | undefined>()
  const { start } = Actor.prototype
  simulated = world
  const onStray = (error: unknown): void => world.violate('unhandled error', messageOf(error))
  // XState keeps no list of its root actors.
  Actor.prototype.start = function (this: AnyActorRef) {
    actors.set(this, world.running)
    return start.call(this)
  }
  process.on('unhandledRejection', onStray).on('uncaughtException', onStray)
  try {
    const result = await drive(world, Promise.race([world.violated, main(actors)]))
    return await Promise.race([world.violated, result])
  } finally {
    Actor.prototype.start = start
    process.off('unhandledRejection', onStray).off('uncaughtException', onStray)
  }
}

/** Like the clock's `runUntil`, but without a turn of the real event loop, and so a system call, for each event. */
async function drive<T>({ clock }: World, work: Promise<T>): Promise<T> {
  let settled = false
  const onSettled = (): void => {
    settled = true
  }
  work.then(onSettled, onSettled)
  await new Promise<void>((resolve, reject) => {
    const now = Promise.resolve()
    let events = 0
    // A tick asked for from a microtask runs once no microtask is left.
    const askForTick = (): void => process.nextTick(step)
    const step = (): void => {
      try {
        if (settled) resolve()
        else if (events++ <= EVENTS_MAX && clock.runNext()) void now.then(askForTick)
        else throw new Violation('no progress', 'the run spins or is stuck')
      } catch (error) {
        reject(error)
      }
    }
    void now.then(askForTick)
  })
  // Node reports unhandled rejections only now.
  await setImmediate()
  return work
}

/** Waits in virtual time until `obstacle` names none. */
export async function eventually(
  world: World,
  check: string,
  obstacle: () => string | undefined | Promise<string | undefined>,
  limitMs = 60_000,
): Promise<void> {
  const deadline = world.clock.monotonic() + limitMs
  for (let left = await obstacle(); left !== undefined; left = await obstacle()) {
    if (world.clock.monotonic() > deadline) throw new Violation(check, `after ${limitMs} ms, ${left}`)
    await world.sleep(40)
  }
}
