import { hasCode, messageOf } from '../base/errors.js'
import type { CellSource } from '../iterators/iterator.js'
import type { Telemetry } from '../platform/ports.js'

/** For `table.failures.ignore`: a file ends where it turns out to be missing or damaged. An outage is still waited for. */
export function skippingFailures(file: CellSource, telemetry: Telemetry): CellSource {
  let logged = false
  return () => {
    const iterator = file()
    let ended = false
    return {
      seek(range, families): void {
        ended = false
        iterator.seek(range, families)
      },
      async nextBatch() {
        try {
          return ended ? undefined : await iterator.nextBatch()
        } catch (error) {
          if (!hasCode(error, 'NOT_FOUND', 'CORRUPT')) throw error
          if (!logged) telemetry.log('warn', 'A scan skips a file that it cannot read', { error: messageOf(error) })
          logged = ended = true
          return undefined
        }
      },
    }
  }
}
