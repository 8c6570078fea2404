import type { CellBatch } from '../data/cell-batch.js'
import { type RowSpan, spanRange } from '../data/row-span.js'
import type { CellSource, IteratorEnvironment, IteratorSetting } from '../iterators/iterator.js'
import { BatchIterator } from '../iterators/sources.js'
import type { FileReference } from '../metadata/tablet-record.js'
import { type Compaction, compactToFile } from '../storage/compaction.js'
import type { FileStore } from '../storage/file-store.js'
import { fileSources } from './file-sources.js'
import { applyingOwed } from './unapplied.js'

/** A flush or compaction as plain data, so that another thread can run it. */
export interface CompactionJob<Run = CellBatch>
  extends Omit<Compaction, 'sources' | 'range' | 'environment' | 'loadPlugin'> {
  /** Sorted runs, newest first. They are newer than all the files. */
  readonly memory: readonly Run[]
  /** Oldest first. */
  readonly inputs: readonly FileReference[]
  /** Applied first, to those of the inputs that a flush wrote without them. */
  readonly owed?: readonly IteratorSetting[] | undefined
  readonly span: RowSpan
  readonly environment: Omit<IteratorEnvironment, 'pace'>
}

export type CompactionOutput = Awaited<ReturnType<typeof compactToFile>>

/** Runs jobs off the event loop. The simulation has none, and runs the same code in line. */
export interface CompactionThreads {
  run(job: CompactionJob, signal: AbortSignal): Promise<CompactionOutput>
}

export function runCompactionJob(
  files: FileStore,
  job: CompactionJob<CellBatch | CellSource>,
  pace: IteratorEnvironment['pace'],
  loadPlugin?: Compaction['loadPlugin'],
): Promise<CompactionOutput> {
  const sources = [
    ...job.memory.map((run) => (typeof run === 'function' ? run : () => new BatchIterator(run))),
    ...fileSources(files, job.inputs, { cacheData: false, cacheIndex: false }),
  ]
  const stack = { ...job, sources, loadPlugin, environment: { ...job.environment, pace } }
  return compactToFile(files, {
    ...stack,
    sources: applyingOwed(job.inputs, { ...stack, iterators: job.owed ?? [] }),
    range: spanRange(job.span),
  })
}
