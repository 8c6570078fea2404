import { setFlagsFromString } from 'node:v8'

const GROWTH_PERCENT = 300

/**
 * V8 counts new buffers against the growth that it allows its heap, so a small heap that moves many bytes is collected
 * in full every few megabytes. More headroom halves a tablet server's processor time for large values. Only for a
 * process that is Moraine's own, and only once its code is loaded: V8 refuses code caches after a flag has changed.
 */
export function widenHeapHeadroom(): void {
  if (process.execArgv.some((flag) => /^--heap.growing.percent/.test(flag))) return
  setFlagsFromString(`--heap-growing-percent=${GROWTH_PERCENT}`)
}
