import type { Limiter } from '../base/async.js'
import type { CatalogStore } from '../metadata/catalog-store.js'
import type { Extent } from '../metadata/extent.js'
import type { ServerPorts } from '../platform/ports.js'
import type { PluginLibrary } from '../plugins/library.js'
import type { CompactionActivity } from '../protocol/activity-calls.js'
import type { MetadataStore } from '../routing/metadata-store.js'
import type { FileStore } from '../storage/file-store.js'
import type { LogRecovery } from '../storage/log/log-recovery.js'
import type { LogWriter } from '../storage/log/log-writer.js'
import type { CompactionThreads } from './compaction-job.js'

export type RunningRewrite = Omit<CompactionActivity, 'table' | 'ageMs'> & { readonly startedAt: number }

/** What a tablet server shares among its tablets. */
export interface TabletHost {
  readonly ports: ServerPorts
  readonly catalog: CatalogStore
  readonly metadata: MetadataStore
  readonly files: FileStore
  readonly threads: CompactionThreads | undefined
  readonly plugins: PluginLibrary
  readonly log: LogWriter
  readonly recovery: LogRecovery
  readonly flushSlots: Limiter
  readonly compactionSlots: Limiter
  /** The flushes and compactions under way. */
  readonly rewrites: Set<RunningRewrite>
  memoryChanged(deltaBytes: number): void
  /** Tells the master that a tablet was loaded or unloaded. */
  announce(extent: Extent, assignment: string): void
  /** Ends this incarnation of the server. Its tablets are then recovered from its log. */
  fail(error: unknown): void
}
