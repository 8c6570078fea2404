import { setMaxListeners } from 'node:events'
import { fromPromise, type PromiseActorLogic } from 'xstate'

export interface Work {
  /** The signal fires if the machine leaves the state before the work ends. */
  run(signal: AbortSignal): Promise<unknown>
}

/** Lets a machine invoke any piece of asynchronous work. */
export const task: PromiseActorLogic<unknown, Work> = fromPromise<unknown, Work>(async ({ input, signal }) => {
  // Work may call every server at once, and Node would take that for a leak.
  setMaxListeners(0, signal)
  return input.run(signal)
})
