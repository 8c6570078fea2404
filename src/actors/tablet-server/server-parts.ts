import { MoraineError } from '../../base/errors.js'
import type { Extent } from '../../metadata/extent.js'
import type { Router } from '../../routing/router.js'
import { tableMeant } from '../../security/call-rules.js'
import type { TabletHost } from '../../tablet/host.js'
import type { Tablet } from '../../tablet/tablet.js'
import type { Membership } from '../membership.js'
import type { JournalRoom } from './journal-room.js'
import type { MemoryLimit } from './memory-limit.js'
import type { ScanSessions } from './scan-sessions.js'
import type { StorageQuota } from './storage-quota.js'
import type { TabletSet } from './tablet-set.js'

/** What a tablet server's handlers and housekeeping work on. */
export interface ServerParts {
  readonly membership: Membership
  readonly host: TabletHost
  readonly router: Router
  readonly tablets: TabletSet
  readonly sessions: ScanSessions
  readonly memory: MemoryLimit
  /** A store in a folder has none. */
  readonly room: JournalRoom | undefined
  readonly storage: StorageQuota
}

/** The tablet that a client's request means. It throws unless this server may serve it now. */
export function servingTablet(
  { membership, tablets }: ServerParts,
  extent: Extent,
  tag: 'readable' | 'writable',
  tableName: string | undefined,
): Tablet {
  membership.requireAlive()
  if (tableMeant(membership.catalog.current, extent, tableName).state !== 'online')
    throw new MoraineError('NOT_SERVING', `Table ${extent.tableId} is not online on this server`)
  return tablets.serving(extent, tag)
}

/** The files that the server's tablets and scans refer to, or are writing. */
export function pathsInUse({ tablets, sessions }: ServerParts): Set<string> {
  const scanned = sessions.all().flatMap((session) => session.files.map((file) => file.path))
  return new Set([...tablets.all().flatMap(({ tablet }) => tablet.pathsInUse()), ...scanned])
}
