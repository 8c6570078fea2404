import { abortable } from '../base/async.js'
import { sumOf } from '../base/collections.js'
import { assert, hasCode, MoraineError } from '../base/errors.js'
import { Configuration } from '../config/configuration.js'
import type { CellBatch } from '../data/cell-batch.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import { isPluginName } from '../iterators/registry.js'
import { describeExtent, type Extent } from '../metadata/extent.js'
import { type FileKind, newFilePath } from '../metadata/file-paths.js'
import type { FileReference, TabletRecord } from '../metadata/tablet-record.js'
import { pacer } from '../platform/time.js'
import { type CompactionJob, type CompactionOutput, runCompactionJob } from './compaction-job.js'
import { confinementOf } from './confinement-of.js'
import { mayExpire } from './expiry.js'
import { type Obedience, safeIterators } from './fallback.js'
import { fileFormat } from './file-sources.js'
import { type RunningRewrite, stackContextOf, type TabletHost } from './host.js'
import type { Ownership } from './ownership.js'
import { isUnapplied, owedIn } from './unapplied.js'

/** A smaller job is done before a thread would have started. */
const THREAD_BYTES_MIN: number = 4 * 1024 * 1024

/** A flush that runs plug-ins gives them up after this long, however steadily they work. */
const PLUGIN_FLUSH_MS_MAX = 60_000
/** It does so sooner once the server's writers have waited this long for memory. */
const PLUGIN_HOLD_MS_MAX = 2000
const NO_SETTINGS = new Configuration()

export interface Rewrite {
  readonly kind: FileKind
  /** For a flush: sorted runs, newest first. */
  readonly memory?: readonly CellBatch[]
  /** Adjacent in age, oldest first. The new file takes their place. */
  readonly inputs: readonly FileReference[]
  readonly obedience: Obedience
  readonly extraIterators?: readonly IteratorSetting[] | undefined
  /** The id of the user whose authorizations confine the combiners. */
  readonly requester?: number | undefined
  /** Runs when the file is written. It may still call the rewrite off by throwing. */
  beforeCommit?(): Promise<void>
  /** What else changes in the tablet's row, in the same atomic update. */
  change(record: TabletRecord): TabletRecord
  onCommitted?(): void
}

/** Writes a tablet's new files and swaps them into its row. Flushes and compactions differ only in their `Rewrite`. */
export class TabletFileWriter {
  readonly #host: TabletHost
  readonly #ownership: Ownership
  readonly #running = new Map<string, Rewrite>()

  constructor(host: TabletHost, ownership: Ownership) {
    this.#host = host
    this.#ownership = ownership
  }

  /** The files being written or read, which the collector must leave alone. */
  pathsInUse(): string[] {
    return [...this.#running].flatMap(([path, { inputs }]) => [path, ...inputs.map((input) => input.path)])
  }

  isInput(file: FileReference): boolean {
    return [...this.#running.values()].some(({ inputs }) => inputs.some((input) => input.order === file.order))
  }

  /** The inputs count as taken from the moment of the call. */
  async rewrite(rewrite: Rewrite, signal: AbortSignal): Promise<void> {
    const { catalog, ports } = this.#host
    const { extent } = this.#ownership.record
    assert(!rewrite.inputs.some((file) => this.isInput(file)), 'Two rewrites were given the same file')
    const path = newFilePath(catalog.current, ports.random, extent.tableId, rewrite.kind)
    const listed = describeRewrite(rewrite, extent, path, ports.clock.monotonic())
    const warnMs = catalog.current.configuration.get('tserver.compaction.warn.time')
    const warn = (): void =>
      ports.telemetry.log('warn', 'A flush or compaction is taking long', { tablet: describeExtent(extent), path })
    const cancelWarning = Number.isFinite(warnMs) ? ports.clock.after(warnMs, warn) : undefined
    this.#running.set(path, rewrite)
    this.#host.rewrites.add(listed)
    try {
      const output = await this.#write(path, rewrite, signal)
      await rewrite.beforeCommit?.()
      const swap = (record: TabletRecord): TabletRecord =>
        rewrite.change({ ...record, files: swapFiles(record.files, rewrite, output) })
      if (await this.#ownership.commit(swap, rewrite.onCommitted)) {
        for (const input of rewrite.inputs) ports.volume.cache?.release(input.path)
        ports.telemetry.metrics?.add(rewrite.memory ? 'flushes' : 'compactions')
        ports.telemetry.metrics?.observe(
          rewrite.memory ? 'flush' : 'compaction',
          ports.clock.monotonic() - listed.startedAt,
        )
        return
      }
      ports.telemetry.probe('metadata refuses a former owner')
      const error = new MoraineError('FENCED', `The tablet ${describeExtent(extent)} is no longer this server's`)
      // An unloading tablet cancels its work first. Any other loss of a tablet means that the server is taken for dead.
      if (!signal.aborted) this.#host.fail(error)
      throw error
    } catch (error) {
      // A compaction's thread cannot tell the cache itself.
      if (hasCode(error, 'CORRUPT'))
        for (const input of rewrite.inputs)
          if (error.message.includes(input.path)) ports.volume.cache?.forget(input.path)
      ports.volume.cache?.release(path)
      throw error
    } finally {
      cancelWarning?.()
      this.#running.delete(path)
      this.#host.rewrites.delete(listed)
    }
  }

  async #write(path: string, rewrite: Rewrite, signal: AbortSignal): Promise<Omit<FileReference, 'order'> | undefined> {
    const { calendar, catalog, files, plugins, ports, threads } = this.#host
    const { memory, inputs, obedience, extraIterators = [] } = rewrite
    if (!memory && inputs.length === 0) return undefined
    const { extent } = this.#ownership.record
    const table = obedience === 'none' ? NO_SETTINGS : catalog.current.tableConfiguration(extent.tableId)
    const scope = memory ? 'minc' : 'majc'
    const span = { after: extent.after, through: extent.through }
    const hasDebt = inputs.some(isUnapplied)
    const own = table.iterators(scope)
    // An iterator that is owed must see a file before any other does.
    const iterators = obedience === 'full' ? [...extraIterators, ...own] : hasDebt ? [] : safeIterators(own)
    const owed = obedience === 'full' && hasDebt ? owedIn(table, scope) : []
    const now = mayExpire([...owed, ...iterators]) ? calendar.now() : ports.clock.now()
    const job: CompactionJob = {
      ...stackContextOf(catalog.current, extent.tableId),
      memory: memory ?? [],
      inputs,
      span,
      iterators,
      owed,
      confinement: await confinementOf(this.#host, extent.tableId, [...owed, ...iterators], rewrite.requester),
      environment: { scope, fullCompaction: rewrite.kind === 'A', now },
      groups: table.groups(),
      path,
      format: fileFormat(table),
    }
    const bytes = sumOf(job.memory, (run) => run.bytes.length) + sumOf(inputs, (file) => file.bytes)
    // The threads load no plug-ins.
    const builtInOnly = ![...owed, ...iterators].some(({ className }) => isPluginName(className))
    const run = (until: AbortSignal): Promise<CompactionOutput> =>
      threads && builtInOnly && bytes >= THREAD_BYTES_MIN
        ? threads.run(job, until)
        : runCompactionJob(files, job, pacer(ports.clock, until), plugins.iterators(table))
    const written = await (memory && !builtInOnly ? this.#inTime(run, signal) : run(signal))
    return written && { path, span, sizeBytes: written.sizeBytes, bytes: written.sizeBytes, cells: written.cells }
  }

  #inTime<T>(run: (signal: AbortSignal) => Promise<T>, signal: AbortSignal): Promise<T> {
    const late = new AbortController()
    const { clock } = this.#host.ports
    const startedAt = clock.monotonic()
    const check = (): void => {
      const tookMs = Math.round(clock.monotonic() - startedAt)
      if (tookMs < PLUGIN_FLUSH_MS_MAX && this.#host.memoryFullMs() < PLUGIN_HOLD_MS_MAX)
        cancel = clock.after(PLUGIN_HOLD_MS_MAX / 2, check)
      else late.abort(new MoraineError('ITERATOR_FAILED', `The plug-ins of a flush were given up after ${tookMs} ms`))
    }
    let cancel = clock.after(PLUGIN_HOLD_MS_MAX, check)
    const either = AbortSignal.any([signal, late.signal])
    return abortable(run(either), either).finally(() => cancel())
  }
}

function typeOf({ kind, memory, inputs }: Rewrite): RunningRewrite['type'] {
  if (memory) return inputs.length > 0 ? 'merge' : 'minor'
  return kind === 'A' ? 'full' : 'major'
}

function describeRewrite(rewrite: Rewrite, tablet: Extent, output: string, startedAt: number): RunningRewrite {
  const { memory = [], inputs, extraIterators } = rewrite
  return {
    tablet,
    startedAt,
    type: typeOf(rewrite),
    reason: extraIterators ? 'user' : 'system',
    cells: Math.round(sumOf(memory, (run) => run.count) + sumOf(inputs, (file) => file.cells)),
    inputs: inputs.map((file) => file.path),
    output,
    iterators: extraIterators ?? [],
  }
}

function swapFiles(
  files: readonly FileReference[],
  rewrite: Rewrite,
  output: Omit<FileReference, 'order'> | undefined,
): FileReference[] {
  const replaced = new Set(rewrite.inputs.map((input) => input.order))
  const kept = files.filter((file) => !replaced.has(file.order))
  if (!output) return kept
  const order = rewrite.memory ? (files.at(-1)?.order ?? 0) + 1 : rewrite.inputs.at(-1)!.order
  return [...kept, { ...output, order }].sort((a, b) => a.order - b.order)
}
