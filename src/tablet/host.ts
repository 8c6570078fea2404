import type { Limiter } from '../base/async.js'
import type { StackContext } from '../iterators/configured.js'
import type { Catalog } from '../metadata/catalog.js'
import type { CatalogStore } from '../metadata/catalog-store.js'
import type { Extent } from '../metadata/extent.js'
import type { UserEntry } from '../metadata/users.js'
import type { ServerPorts } from '../platform/ports.js'
import type { PluginLibrary } from '../plugins/library.js'
import type { CompactionActivity } from '../protocol/activity-calls.js'
import type { MetadataStore } from '../routing/metadata-store.js'
import type { Caller } from '../security/caller.js'
import type { FileStore } from '../storage/file-store.js'
import type { LogRecovery } from '../storage/log/log-recovery.js'
import type { LogWriter } from '../storage/log/log-writer.js'
import type { Calendar } from './calendar.js'
import type { ChangeFiles } from './changes/change-files.js'
import type { CompactionThreads } from './compaction-job.js'
import type { CompactionQueue } from './compaction-queue.js'
import type { Epochs } from './epochs.js'

export type RunningRewrite = Omit<CompactionActivity, 'table' | 'ageMs'> & { readonly startedAt: number }

/** The tablet's machine, as the tablet sees it. */
export interface Lifecycle {
  /** Throws a refusal unless the machine's state allows it. */
  require(tag: 'readable' | 'writable'): void
  loaded(): void
  /** `wake` has the machine look for work. Between `import` and `imported` it takes no writes. */
  send(event: 'wake' | 'import' | 'imported'): void
}

/** What a tablet server shares among its tablets. */
export interface TabletHost {
  readonly ports: ServerPorts
  readonly catalog: CatalogStore
  readonly metadata: MetadataStore
  readonly files: FileStore
  readonly changeFiles: ChangeFiles
  readonly threads: CompactionThreads | undefined
  readonly plugins: PluginLibrary
  readonly epochs: Epochs
  readonly log: LogWriter
  readonly recovery: LogRecovery
  readonly flushSlots: Limiter
  readonly compactionSlots: CompactionQueue
  readonly calendar: Calendar
  /** The flushes and compactions under way. */
  readonly rewrites: Set<RunningRewrite>
  /** What the user may do now. */
  callerOf(user: UserEntry): Caller | Promise<Caller>
  memoryChanged(deltaBytes: number): void
  /** How long the memory has been full with no flush freeing any. */
  memoryFullMs(): number
  /** A memtable is in a file now, and lives on only in the snapshots of scans. It held the events after `afterEvent`. */
  memoryFlushed(assignment: string, afterEvent: number, bytes: number): void
  /** Tells the master that a tablet was loaded or unloaded. */
  announce(extent: Extent, assignment: string): void
  /** Ends this incarnation of the server. Its tablets are then recovered from its log. */
  fail(error: unknown): void
}

export function stackContextOf(catalog: Catalog, tableId: string): StackContext {
  const table = catalog.tables.get(tableId)
  const { configuration } = catalog
  return {
    table: table ? catalog.qualifiedName(table) : `(ID:${tableId})`,
    limits: {
      iterators: configuration.get('tserver.iterators.max'),
      copies: configuration.get('tserver.iterators.copies.max'),
    },
  }
}
