import { abortError, MoraineError } from '../../../src/base/errors.js'
import type { SimProcess } from './process.js'

/** A call on a port, on its way from a process to a store or to another process. */
export interface Call {
  readonly from: SimProcess
  /** `coordinator`, `journal`, `volume`, or the name of a process. */
  readonly to: string
  /** The port's method, as in `journal.append`, or the name of a call over the bus, as in `loadTablets`. */
  readonly name: string
  /** The key, log, path or subject. */
  readonly about: string
  readonly payload?: Buffer | undefined
}

/** What goes wrong with one call. The fields combine: `{ fail: true, delayMs: 3000 }` fails now and takes effect later. */
export interface Fault {
  readonly lose?: 'request' | 'reply'
  /** The caller hears UNAVAILABLE at once, whatever becomes of the request. */
  readonly fail?: boolean
  readonly delayMs?: number
  readonly replyDelayMs?: number
  /** The request arrives only once this resolves. */
  readonly until?: Promise<void>
  /** A request over the bus arrives a second time. */
  readonly repeatAfterMs?: number
  /** The caller crashes as it makes the call. Unless the request is lost, it still takes effect. */
  readonly crash?: boolean
  /** The caller is paused just before the request leaves. */
  readonly pauseMs?: number
}

interface Delivery<T> {
  readonly timeoutMs: number
  readonly signal?: AbortSignal | undefined
  /** Runs at the far end. */
  arrive(answer: (outcome: Promise<T>) => void): void
}

/** Carries a call there and back, through whatever the world does to it. */
export function transmit<T>(call: Call, { timeoutMs, signal, arrive }: Delivery<T>): Promise<T> {
  const { from, to, name } = call
  const { world } = from
  return new Promise<T>((resolve, reject) => {
    if (from.crashed) return
    if (signal?.aborted) return reject(abortError(signal))
    const fault = world.judge(call)
    if (fault.crash) from.crash()
    if (fault.pauseMs) from.pause(fault.pauseMs)

    let settled = false
    const settle = <V>(finish: (value: V) => void, value: V): void => {
      settled = true
      cancelTimeout()
      signal?.removeEventListener('abort', onAbort)
      finish(value)
    }
    const onAbort = (): void => settle(reject, abortError(signal!))
    const cancelTimeout = from.clock.after(fault.fail ? world.latencyMs() : timeoutMs, () =>
      settle(reject, new MoraineError(fault.fail ? 'UNAVAILABLE' : 'TIMEOUT', `No answer to ${name} from ${to}`)),
    )
    signal?.addEventListener('abort', onAbort)

    const reply = <V>(finish: (value: V) => void, value: V): void => {
      if (fault.fail || fault.lose === 'reply' || world.isCut(to, from.name)) return
      world.travel(fault.replyDelayMs, () =>
        from.run(() => {
          if (settled) return
          if (world.trace) world.note(from.name, `hears from ${to}: ${name} ${summary(value)}`)
          settle(finish, value)
        }),
      )
    }
    const land = (): void => {
      if (world.trace) world.note(to, `gets ${name} ${call.about} from ${from.name}`)
      if (settled || from.crashed)
        world.probe(from.crashed ? 'call lands after a crash' : 'call lands after a time-out')
      arrive((outcome) =>
        outcome.then(
          (value) => reply(resolve, value),
          (error) => reply(reject, error),
        ),
      )
    }
    if (fault.lose === 'request' || world.isCut(from.name, to)) return
    if (fault.until) void fault.until.then(() => world.travel(0, land))
    else world.travel((fault.delayMs ?? 0) + (fault.pauseMs ?? 0), land)
    if (fault.repeatAfterMs !== undefined && !world.isStore(to)) world.travel(fault.repeatAfterMs, land)
  })
}

/** For the trace. */
export function summary(value: unknown): string {
  if (Buffer.isBuffer(value)) return value.toString('latin1').replace(/[^ -~]+/g, '·')
  if (value instanceof MoraineError) return `${value.code} ${value.message}`
  if (Array.isArray(value)) return `${value.length} items`
  return typeof value === 'object' ? 'found' : String(value)
}
