import { Actor, type AnyActorRef } from 'xstate'
import { messageOf } from '../../../src/base/errors.js'
import type { SimProcess } from './process.js'
import { Violation, type World } from './world.js'

const RUN_MS_MAX = 20 * 60_000

export type StartedActors = ReadonlyMap<AnyActorRef, SimProcess | undefined>

/** Runs `main` in virtual time, and fails at the world's first violation. Only one may run at a time. */
export async function simulate<T>(world: World, main: (actors: StartedActors) => Promise<T>): Promise<T> {
  const actors = new Map<AnyActorRef, SimProcess | undefined>()
  const { start } = Actor.prototype
  const onStray = (error: unknown): void => world.violate('unhandled error', messageOf(error))
  // XState keeps no list of its root actors.
  Actor.prototype.start = function (this: AnyActorRef) {
    actors.set(this, world.running)
    return start.call(this)
  }
  process.on('unhandledRejection', onStray).on('uncaughtException', onStray)
  try {
    return await world.clock.runUntil(Promise.race([world.violated, main(actors)]), RUN_MS_MAX)
  } finally {
    Actor.prototype.start = start
    process.off('unhandledRejection', onStray).off('uncaughtException', onStray)
  }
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
