import { fromPromise, type PromiseActorLogic } from 'xstate'

export interface Work {
  /** The signal fires if the machine leaves the state before the work ends. */
  run(signal: AbortSignal): Promise<unknown>
}

/** Lets a machine invoke any piece of asynchronous work. */
export const task: PromiseActorLogic<unknown, Work> = fromPromise<unknown, Work>(async ({ input, signal }) =>
  input.run(signal),
)
