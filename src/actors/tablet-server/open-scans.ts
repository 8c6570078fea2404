import type { OpenScans } from '../../admission/scan-gate.js'
import type { Clock } from '../../platform/ports.js'
import type { ScanSessions } from './scan-sessions.js'

/** What admission needs to know of a server's sessions. */
export function openScans(sessions: ScanSessions, clock: Clock): OpenScans {
  return {
    find(id) {
      const session = sessions.get(id)
      return (
        session && {
          user: session.request.user,
          tableId: session.tablet.extent.tableId,
          lastUsedAt: session.lastUsedAt,
        }
      )
    },
    keep(id) {
      const session = sessions.get(id)
      if (session) session.lastUsedAt = clock.monotonic()
    },
    drop: (id) => sessions.dropWhere((session) => session.id === id && !session.isInsideRow),
  }
}
