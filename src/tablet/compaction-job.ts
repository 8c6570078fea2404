import type { CellBatch } from '../data/cell-batch.js'
import { type RowSpan, spanRange } from '../data/row-span.js'
import type { CellSource, IteratorEnvironment } from '../iterators/iterator.js'
import { BatchIterator } from '../iterators/sources.js'
import type { FileReference } from '../metadata/tablet-record.js'
import { type Compaction, compactToFile } from '../storage/compaction.js'
import type { FileStore } from '../storage/file-store.js'
import { fileSources } from './file-sources.js'

/** A flush or compaction as plain data, so that another thread can run it. */
export interface CompactionJob<Run = CellBatch>
  extends Omit<Compaction, 'sources' | 'range' | 'environment' | 'loadPlugin'> {
  /** Sorted runs, newest first. They are newer than all the files. */
  readonly memory: readonly Run[]
  /** Oldest first. */
  readonly inputs: readonly FileReference[]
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
  return compactToFile(files, {
    ...job,
    sources,
    loadPlugin,
    range: spanRange(job.span),
    environment: { ...job.environment, pace },
  })
}
