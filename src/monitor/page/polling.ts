import { useEffect, useState } from 'preact/hooks'
import type { Failure } from '../api.js'

const POLL_MS = 2000
const TIMEOUT_MS = 20_000

export interface Polled<T> {
  /** The last good answer. It stays while later requests fail. */
  readonly data?: T | undefined
  readonly error?: string | undefined
  readonly httpStatus?: number | undefined
}

export async function request<T>(path: string, init: RequestInit = {}): Promise<Polled<T>> {
  try {
    const response = await fetch(`api/${path}`, { ...init, signal: AbortSignal.timeout(TIMEOUT_MS) })
    const body: unknown = await response.json()
    if (response.ok) return { data: body as T, error: undefined, httpStatus: response.status }
    return { error: (body as Failure).error, httpStatus: response.status }
  } catch {
    return { error: 'The monitor does not answer.', httpStatus: undefined }
  }
}

/** One request at a time, and none while the tab is hidden. */
export function usePolled<T>(path: string): Polled<T> {
  const [polled, setPolled] = useState<Polled<T>>({})
  useEffect(() => {
    let stopped = false
    let timer: number | undefined
    const poll = async (first: boolean): Promise<void> => {
      const answer = first || !document.hidden ? await request<T>(path) : undefined
      if (stopped) return
      if (answer) setPolled((earlier) => ({ ...earlier, ...answer }))
      timer = window.setTimeout(() => poll(false), POLL_MS)
    }
    void poll(true)
    return () => {
      stopped = true
      window.clearTimeout(timer)
    }
  }, [path])
  return polled
}
