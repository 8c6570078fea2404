// The JSON that the monitor serves and its page shows. Times are milliseconds since 1970, by the monitor's clock.
// Rows and other bytes are spelled as in the shell, with \xNN for what is not printable ASCII.

export interface Problem {
  readonly severity: 'error' | 'warning'
  readonly title: string
  readonly detail?: string | undefined
  /** What to do. Commands stand between backticks. */
  readonly advice: string
  /** The page that tells more. */
  readonly page: string
}

export interface Service {
  readonly name: string
  readonly error?: string | undefined
}

/** What every page shows. */
export interface Status {
  readonly now: number
  readonly instance: string
  readonly version: string
  readonly banner: { readonly text: string; readonly color: string; readonly background: string }
  readonly standby: boolean
  readonly user?: string | undefined
  readonly problems: readonly Problem[]
  readonly services: readonly Service[]
}

/** Rates are per second. A figure is absent when nothing was measured. */
export interface Sample {
  readonly at: number
  readonly ingest?: number | undefined
  readonly scanned?: number | undefined
  readonly dataHitRate?: number | undefined
  readonly indexHitRate?: number | undefined
  /** Running, or ended since the sample before. */
  readonly flushes: number
  readonly compactions: number
  readonly queued: number
  readonly writeP50Ms?: number | undefined
  readonly writeP99Ms?: number | undefined
  readonly scanP50Ms?: number | undefined
  readonly scanP99Ms?: number | undefined
}

export interface Overview {
  readonly master?: string | undefined
  readonly tabletServers: number
  /** These four leave out the system's tables. */
  readonly tables: number
  readonly tablets: number
  readonly cells: number
  readonly fileBytes: number
  /** Since the last complete backup began. Absent if there has been none. */
  readonly backupAgeMs?: number | undefined
  readonly history: readonly Sample[]
}

export interface Table {
  readonly id: string
  readonly name: string
  readonly state: string
  readonly system: boolean
  readonly tablets: number
  readonly hosted: number
  /** In files and in memory, with old versions and delete markers. */
  readonly cells: number
  readonly memoryCells: number
  readonly files: number
  readonly fileBytes: number
  readonly ingest: number
  /** Absent without a change feed. There is a lag only while somebody reads it. */
  readonly changes?: { readonly bytes: number; readonly lagMs?: number | undefined } | undefined
}

/** A snapshot or a deleted table. */
export interface HistoryEntry {
  readonly id: string
  readonly table: string
  /** Its name. A deleted table has none. */
  readonly snapshot?: string | undefined
  /** When it was taken or deleted. */
  readonly since: number
  readonly expiresAt?: number | undefined
  readonly fileBytes: number
  /** In the files that nothing else refers to, which its removal would free. */
  readonly ownBytes: number
}

export interface History {
  /** In the files that only snapshots and deleted tables refer to. */
  readonly heldBytes: number
  readonly entries: readonly HistoryEntry[]
}

export type TabletState = 'hosted' | 'recovering' | 'loading' | 'reshaping' | 'unassigned' | 'offline'

export interface Tablet {
  /** Names it in `/api/tables/TABLE/tablets/KEY`. */
  readonly key: string
  readonly range: string
  readonly state: TabletState
  readonly server?: string | undefined
  readonly cells: number
  readonly memoryCells: number
  readonly files: number
  readonly fileBytes: number
  readonly problem?: string | undefined
}

export interface TableDetail {
  readonly table: Table
  readonly readAt?: number | undefined
  /** In row order. */
  readonly tablets: readonly Tablet[]
}

export interface TabletDetail {
  readonly table: string
  readonly tablet: Tablet
  readonly logs: readonly string[]
  /** Oldest first. */
  readonly files: ReadonlyArray<{
    readonly path: string
    readonly range: string
    readonly cells: number
    readonly bytes: number
  }>
}

export type ServerState = 'serving' | 'leading' | 'standby' | 'stopping' | 'silent' | 'unknown' | 'stopped' | 'dead'

export interface Server {
  readonly id: string
  readonly name: string
  readonly role: string
  readonly state: ServerState
  readonly lastSeenAt?: number | undefined
  readonly uptimeMs?: number | undefined
  readonly version?: string | undefined
  readonly load?:
    | {
        readonly tablets: number
        readonly cells: number
        readonly memoryBytes: number
        readonly memoryBytesMax: number
        readonly ingest: number
        readonly scanned: number
        readonly scans: number
        readonly compactions: number
        readonly queued: number
      }
    | undefined
  /** Absent for a process that has had nothing to do with S3. */
  readonly s3?: S3Use | undefined
}

/** Totals since the process started. */
export interface S3Use {
  readonly requestsPerSecond: number
  readonly reads: number
  readonly writes: number
  readonly lists: number
  readonly deletes: number
  readonly retries: number
  readonly bytesRead: number
  readonly bytesWritten: number
  /** The share of reads that the disk cache served. */
  readonly cacheHitRate?: number | undefined
}

export interface Recovery {
  /** The incarnation whose log is replayed. */
  readonly log: string
  readonly server: string
  readonly startedAt: number
  readonly endedAt?: number | undefined
  readonly tablets: number
  /** Those that do not serve yet, and those that serve but have yet to flush what they replayed. */
  readonly waiting: number
  readonly flushing: number
}

export interface Transaction {
  readonly id: string
  readonly operation: string
  readonly user: string
  readonly state: string
  readonly step: string
  readonly ageMs: number
  readonly locks: ReadonlyArray<{ readonly name: string; readonly exclusive: boolean }>
  readonly blockedBy: readonly string[]
  readonly obstacle?: string | undefined
}

export interface CollectorRound {
  readonly startedAt: number
  readonly durationMs: number
  readonly files: number
  readonly logs: number
  readonly error?: string | undefined
}

export interface Collector {
  readonly name?: string | undefined
  readonly working: boolean
  readonly delayMs?: number | undefined
  /** Newest first. */
  readonly rounds: readonly CollectorRound[]
}

export interface Work {
  readonly server: string
  readonly table: string
  readonly range: string
  readonly ageMs: number
  readonly iterators: readonly string[]
}

export interface Activity {
  readonly scans: ReadonlyArray<Work & { readonly user: string; readonly running: boolean; readonly idleMs: number }>
  readonly compactions: ReadonlyArray<
    Work & { readonly type: string; readonly reason: string; readonly cells: number; readonly inputs: number }
  >
  /** The servers that did not answer. */
  readonly missing: readonly string[]
}

export interface Warning {
  /** Of the last time that it was logged. */
  readonly at: number
  readonly count: number
  readonly process: string
  readonly level: string
  readonly message: string
  readonly fields: Readonly<Record<string, string>>
}

export interface TraceSummary {
  readonly id: string
  readonly name: string
  readonly process: string
  readonly startedAt: number
  readonly durationMs: number
  readonly error?: string | undefined
}

export interface Span extends TraceSummary {
  readonly parent?: string | undefined
  readonly attributes: Readonly<Record<string, string>>
  readonly events: ReadonlyArray<{ readonly at: number; readonly name: string }>
}

export interface ActorNode {
  readonly name: string
  readonly state: string
  readonly problem?: string | undefined
  readonly children: readonly ActorNode[]
}

/** The body of every reply that is not a success. */
export interface Failure {
  readonly error: string
}

export interface QuotaUse {
  readonly used: number
  /** Absent if there is none. */
  readonly limit: number | undefined
}

/** A user or namespace that has a quota. `requests`, `bytes` and `scans` are those of its busiest tablet server. */
export interface Quota {
  readonly kind: 'user' | 'namespace'
  readonly name: string
  /** For each second, as are `bytes` and `slowed`. */
  readonly requests: QuotaUse
  readonly bytes: QuotaUse
  readonly scans: QuotaUse
  /** Requests that had to wait, or to come back. */
  readonly slowed: number
  readonly storage: QuotaUse
  readonly tables: QuotaUse
  readonly tablets: QuotaUse
}
