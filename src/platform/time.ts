import { abortError } from '../base/errors.js'
import type { Clock } from './ports.js'

export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise<void>((resolve, reject) => {
    if (signal?.aborted) return reject(abortError(signal))
    const onAbort = (): void => {
      cancel()
      reject(abortError(signal!))
    }
    const cancel = clock.after(delayMs, () => {
      signal?.removeEventListener('abort', onAbort)
      resolve()
    })
    signal?.addEventListener('abort', onAbort, { once: true })
  })
}

/** The result of `work`, or that of `otherwise` (which may throw) if the time passes first. The work goes on. */
export function within<T, F>(clock: Clock, timeoutMs: number, work: Promise<T>, otherwise: () => F): Promise<T | F> {
  return new Promise<T | F>((resolve, reject) => {
    const cancel = clock.after(timeoutMs, () => {
      try {
        resolve(otherwise())
      } catch (error) {
        reject(error)
      }
    })
    work.then(resolve, reject).finally(cancel)
  })
}

const SLICE_MS = 5
/** A virtual clock stands still while code runs, so steps are counted too. */
const SLICE_STEPS_MAX = 64

/** Makes the `pace` of a long task: it yields the event loop after each slice of work, and throws once cancelled. */
export function pacer(
  clock: Pick<Clock, 'monotonic' | 'yield'>,
  signal: AbortSignal | undefined,
): () => Promise<void> | undefined {
  let sliceStart = clock.monotonic()
  let steps = 0
  // Those who share a pacer go on together. With a pause each, the first would use up the next slice alone.
  let pause: Promise<void> | undefined
  return () => {
    if (signal?.aborted) throw abortError(signal)
    if (++steps < SLICE_STEPS_MAX && clock.monotonic() - sliceStart < SLICE_MS) return undefined
    pause ??= clock.yield().then(() => {
      sliceStart = clock.monotonic()
      steps = 0
      pause = undefined
    })
    return pause
  }
}
