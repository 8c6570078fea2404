import { ignore } from '../base/async.js'
import { MoraineError } from '../base/errors.js'
import { withRangeEvent } from '../metadata/change-history.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import type { ImportRequest } from '../protocol/bulk.js'
import type { Flusher, TabletParts } from './flusher.js'
import type { Lifecycle } from './host.js'
import type { WritePath } from './write-path.js'

/**
 * Adds bulk files to a tablet. For the one update that this takes, writes are held and memory is empty, so no flush
 * is under way, and in age and in time the files come after every earlier write and before every later one. A
 * compaction may run on: its output keeps the age of its inputs.
 */
export class Importer {
  readonly #parts: TabletParts
  readonly #flusher: Flusher
  readonly #writes: WritePath
  readonly #lifecycle: Lifecycle
  readonly #signal: AbortSignal
  #running: { readonly request: ImportRequest; readonly done: Promise<void> } | undefined

  constructor(parts: TabletParts, flusher: Flusher, writes: WritePath, lifecycle: Lifecycle, signal: AbortSignal) {
    this.#lifecycle = lifecycle
    this.#parts = parts
    this.#flusher = flusher
    this.#writes = writes
    this.#signal = signal
  }

  pathsInUse(): string[] {
    return this.#running?.request.files.map((file) => file.path) ?? []
  }

  /** Resolves once the tablet has the files. Imports into a table take turns, so one mark in the row tells a repeat. */
  async importFor(request: ImportRequest): Promise<void> {
    if (request.ticket <= (this.#parts.ownership.record.imported ?? 0)) return
    this.#running ??= {
      request,
      done: this.#import(request).finally(() => {
        this.#running = undefined
      }),
    }
    this.#running.done.catch(ignore)
    if (this.#running.request.ticket !== request.ticket) throw new MoraineError('BUSY', 'Another import is under way')
    if (this.#flusher.problem) throw this.#flusher.problem
    await this.#running.done
  }

  async #import(request: ImportRequest): Promise<void> {
    const { host, ownership, state, changes } = this.#parts
    // Most of the memory goes out while writes still flow, so that the pause is short.
    await this.#flusher.flushAll(this.#signal)
    if ((await host.ports.coordinator.commit({ conditions: request.guard })) === undefined)
      throw new MoraineError('FENCED', 'The import has ended')
    this.#lifecycle.send('import')
    try {
      await this.#writes.drained()
      await this.#flusher.flushAll(this.#signal)
      const time = request.setTime ? state.time.reserve(host.ports.clock.now()) : undefined
      const keepsChanges = changes.retentionMs > 0
      if (!(await ownership.commit((record) => withFiles(record, request, time, keepsChanges))))
        throw new MoraineError('NOT_SERVING', 'The tablet has been unloaded')
      changes.announce()
    } finally {
      this.#lifecycle.send('imported')
    }
    this.#parts.wake()
  }
}

function withFiles(
  record: TabletRecord,
  { files, ticket }: ImportRequest,
  time: number | undefined,
  keepsChanges: boolean,
): TabletRecord {
  const { after, through } = record.extent
  const newest = record.files.at(-1)?.order ?? 0
  const added = files
    .filter((file) => (!after || file.lastRow.compare(after) > 0) && (!through || file.firstRow.compare(through) <= 0))
    .map(({ path, sizeBytes, bytes, cells }, at) => ({
      path,
      sizeBytes,
      bytes,
      cells,
      time,
      span: { after, through },
      order: newest + 1 + at,
    }))
  const event = keepsChanges ? ({ kind: 'import', id: String(ticket), span: record.extent } as const) : undefined
  return {
    ...record,
    changes: added.length > 0 ? withRangeEvent(record, event) : record.changes,
    files: [...record.files, ...added],
    time: { ...record.time, last: Math.max(record.time.last, time ?? 0) },
    imported: ticket,
  }
}
