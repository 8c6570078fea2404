import type { Clock, Telemetry } from './ports.js'
import type { LogFields } from './without-rows.js'

const WINDOW_MS = 60_000
const LINES_PER_WINDOW = 5
const MESSAGES_MAX = 256

interface Window {
  seen: number
  latest: LogFields
}

/**
 * Keeps a retry loop from flooding the log. A process's message gets a few lines a minute, and then one more with the
 * fields of its latest entry and the number of entries that it stands for.
 */
export function foldingRepeats(clock: Clock, write: Telemetry['log']): Telemetry['log'] {
  const windows = new Map<string, Window>()
  return (level, message, fields = {}) => {
    // Each user's entries are kept apart, so that one cannot hide another's.
    const key = JSON.stringify([level, message, fields.process, fields.user])
    const window = windows.get(key) ?? { seen: 0, latest: fields }
    window.latest = fields
    if (++window.seen <= LINES_PER_WINDOW) write(level, message, fields)
    if (window.seen > 1 || windows.size >= MESSAGES_MAX) return
    windows.set(key, window)
    clock.after(WINDOW_MS, () => {
      windows.delete(key)
      const repeats = window.seen - LINES_PER_WINDOW
      if (repeats > 0) write(level, message, { ...window.latest, repeats })
    })
  }
}
