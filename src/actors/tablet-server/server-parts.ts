import type { Router } from '../../routing/router.js'
import type { TabletHost } from '../../tablet/host.js'
import type { Membership } from '../membership.js'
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
  readonly storage: StorageQuota
}
