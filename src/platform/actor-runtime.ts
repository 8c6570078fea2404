import { type Actor, type AnyActorLogic, createActor, type InputFrom } from 'xstate'
import type { Cancel, Clock } from './ports.js'

/**
 * Starts a root actor whose delays run on the Clock port. `onError` is required because XState rethrows an unobserved
 * failure from a timer, which would end the process.
 */
export function startActor<Logic extends AnyActorLogic>(
  clock: Clock,
  logic: Logic,
  input: InputFrom<Logic>,
  observer: { readonly onError: (error: unknown) => void; readonly onDone?: (actor: Actor<Logic>) => void },
): Actor<Logic> {
  const actor = createActor<AnyActorLogic>(logic, {
    input,
    clock: {
      setTimeout: (callback: () => void, delayMs: number): Cancel => clock.after(delayMs, callback),
      clearTimeout: (cancel: Cancel): void => cancel(),
    },
  }) as Actor<Logic>
  actor.subscribe({ error: observer.onError, complete: () => observer.onDone?.(actor) })
  return actor.start()
}
