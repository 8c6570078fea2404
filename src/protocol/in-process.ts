// A client that shares its bus with a server, as in a folder, asks it for cells by a plain function call. That saves the
// frames, the timer and the promises, which cost as much as a small read does.
import type { CellBatch } from '../data/cell-batch.js'
import type { Bus } from '../platform/ports.js'

export interface InProcessServer {
  /** Await what it gives before each call, or a loop of reads would never let a timer run. */
  pace(): Promise<void> | undefined
  /**
   * The caller is identified, permitted and admitted as for any request. It gives undefined if anything would have to wait,
   * or fails. The request is then to be sent in the usual way, which also tells the cause.
   */
  answerNow(
    token: string,
    call: string,
    request: unknown,
    parts: readonly Buffer[],
  ): { readonly value: unknown; readonly parts: readonly CellBatch[] } | undefined
}

const serversByBus: WeakMap<Bus, Map<string, InProcessServer>> = new WeakMap()

export function inProcessServer(bus: Bus, subject: string): InProcessServer | undefined {
  return serversByBus.get(bus.inner ?? bus)?.get(subject)
}

/** Until the signal fires. No other server may serve the subject. */
export function offerInProcess(bus: Bus, subject: string, server: InProcessServer, signal: AbortSignal): void {
  if (signal.aborted) return
  const servers = serversByBus.get(bus) ?? new Map<string, InProcessServer>()
  serversByBus.set(bus, servers.set(subject, server))
  signal.addEventListener('abort', () => servers.delete(subject), { once: true })
}
