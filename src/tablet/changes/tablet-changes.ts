import { sumOf } from '../../base/collections.js'
import { assert, isTransient, messageOf } from '../../base/errors.js'
import { sameSpan } from '../../data/row-span.js'
import {
  type ChangeEntry,
  type ChangeFile,
  type ChangeHistory,
  changeBytesOf,
  changeFilesOf,
  entriesOf,
  gap,
  historyOf,
  isGap,
  lastPosition,
  UNDATED,
} from '../../metadata/change-history.js'
import { describeExtent, levelOf } from '../../metadata/extent.js'
import { newChangesPath } from '../../metadata/file-paths.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'
import { bound } from '../../platform/bound.js'
import type { TabletHost } from '../host.js'
import type { Ownership } from '../ownership.js'
import type { TabletState } from '../tablet-state.js'
import type { ChangeBuffer, Stretch } from './change-buffer.js'

/** A reader who starts with the oldest changes has this share of the retention to get past them. */
const GRACE_SHARE = 0.1
/** Files are joined only in a row that names more than this. */
const FILES_UNJOINED_MAX = bound('files of changes left unjoined', 32, 2)
/** Files are joined once they are together this many times the largest, so each change is copied only a few times. */
const JOIN_RATIO = bound('growth of joined changes', 6, 1)
/** A joined file expires with its newest change, so it covers no more than this share of the retention. */
const JOINED_SHARE_MAX = 0.25
const REST_MS = 60_000
/** How long one reader's lag stays the tablet's. */
const LAG_KEPT_MS = 10_000

/** An entry of the row, or one that stands for changes in memory. */
export interface Source extends ChangeEntry {
  /** Undefined for an event or a gap. Its positions are the tablet's. */
  readonly read?: ((position: number, bytesMax: number) => Promise<Stretch[]> | Stretch[]) | undefined
}

/** One tablet's changes, in memory and in files. */
export class TabletChanges {
  readonly #host: TabletHost
  readonly #ownership: Ownership
  readonly #state: TabletState
  readonly #signal: AbortSignal
  readonly #listeners = new Set<() => void>()
  /** The file of the flush under way, which no row names yet. */
  #flushed: { readonly buffer: ChangeBuffer; readonly path: string; file?: ChangeFile } | undefined
  #joinedPath: string | undefined
  #isTending = false
  #restUntil = 0
  #lag = { ms: 0, seenAt: Number.NEGATIVE_INFINITY }

  constructor(host: TabletHost, ownership: Ownership, state: TabletState, signal: AbortSignal) {
    this.#host = host
    this.#ownership = ownership
    this.#state = state
    this.#signal = signal
  }

  /** Zero if the table keeps no changes. */
  get retentionMs(): number {
    const { tableId } = this.#ownership.record.extent
    if (levelOf(tableId) !== 'user') return 0
    return this.#host.catalog.current.tableConfiguration(tableId).get('table.changes.retention')
  }

  /** The position of the last change that has been applied. */
  get last(): number {
    return lastPosition(this.#ownership.record) + sumOf(this.#state.changeBuffers(), ({ count }) => count)
  }

  get sizeBytes(): number {
    return changeBytesOf(this.#ownership.record) + sumOf(this.#state.changeBuffers(), ({ sizeBytes }) => sizeBytes)
  }

  /** About how old the unread changes of the slowest recent reader are. Undefined without one. */
  get lagMs(): number | undefined {
    return this.#host.ports.clock.monotonic() - this.#lag.seenAt < LAG_KEPT_MS ? this.#lag.ms : undefined
  }

  /** The feed has been turned off, and only a flush erases what it has in memory. */
  get holdsUnwanted(): boolean {
    return this.#state.changeBuffers().some(({ sizeBytes }) => sizeBytes > 0) && this.retentionMs === 0
  }

  /** `unread` holds the next change that a reader needs. */
  noteReader(unread: ChangeEntry | undefined): void {
    const ms = unread ? Math.max(0, Math.round(this.#host.calendar.believed() - unread.at)) : 0
    if (ms >= (this.lagMs ?? 0)) this.#lag = { ms, seenAt: this.#host.ports.clock.monotonic() }
  }

  /** Calls the listener after each change, and when the tablet ends. Gives the function that ends this. */
  listen(listener: () => void): () => void {
    this.#listeners.add(listener)
    return () => this.#listeners.delete(listener)
  }

  announce(): void {
    for (const listener of this.#listeners) listener()
  }

  /** All the changes up to `last`, oldest first. What has expired is a gap: for a reader who is `starting`, a little more is. */
  sources(starting = false): Source[] {
    const { record } = this.#ownership
    const stored = entriesOf(record).map((entry): Source => {
      const { file, after } = entry
      const read: Source['read'] = async (position, bytesMax) =>
        shifted(await this.#host.changeFiles.read(file!, position - after, bytesMax), after)
      return file ? { ...entry, read } : entry
    })
    let base = lastPosition(record)
    for (const buffer of this.#state.changeBuffers()) {
      const after = base
      const read: Source['read'] = (position, bytesMax) => shifted(buffer.read(position - after, bytesMax), after)
      for (const entry of entriesFor(record, after, buffer)) stored.push(isGap(entry) ? entry : { ...entry, read })
      base += buffer.count
    }
    return this.#expire(stored, starting ? 0 : GRACE_SHARE)
  }

  /** Writes the buffer's file. Gives what makes a row's history take it in, which must happen as the buffer is released. */
  async flush(buffer: ChangeBuffer, signal: AbortSignal): Promise<(record: TabletRecord) => ChangeHistory | undefined> {
    const isKept = buffer.count > buffer.lostThrough && this.retentionMs > 0
    const file = isKept ? await this.#fileFor(buffer, signal) : undefined
    return (record) => {
      if (buffer.count === 0 || levelOf(record.extent.tableId) !== 'user') return record.changes
      const base = lastPosition(record)
      if (!isKept) return { last: base + buffer.count }
      const added = entriesFor(record, base, buffer).map((entry) =>
        isGap(entry) ? entry : { ...entry, file, bytes: file?.sizeBytes },
      )
      return historyOf(record.extent, base + buffer.count, [...entriesOf(record), ...added])
    }
  }

  /** The file of the last flush is in the row now. */
  flushed(): void {
    this.#flushed = undefined
  }

  pathsInUse(): string[] {
    const stored = changeFilesOf(this.#ownership.record).map(({ path }) => path)
    return [...stored, ...[this.#flushed?.path, this.#joinedPath].filter((path) => path !== undefined)]
  }

  /** Drops what has expired, or joins files if there are many. It never fails. */
  tend(): void {
    const { clock, telemetry } = this.#host.ports
    const { extent, changes, location } = this.#ownership.record
    if (!changes?.entries || !location?.hosted || this.#isTending || clock.monotonic() < this.#restUntil) return
    const isDue = changes.entries.some(
      (entry) => entry.at === UNDATED || (!isGap(entry) && this.#hasExpired(entry, GRACE_SHARE)),
    )
    const joinable = isDue ? [] : this.#joinable(changes.entries)
    if (!isDue && joinable.length === 0) return
    this.#isTending = true
    void (isDue ? this.#dateAndExpire() : this.#join(joinable))
      .catch((error: unknown) => {
        this.#restUntil = clock.monotonic() + REST_MS
        const fields = { tablet: describeExtent(extent), error: messageOf(error) }
        const level = isTransient(error) || this.#signal.aborted ? 'info' : 'warn'
        telemetry.log(level, 'Files of changes could not be joined, and will be tried again', fields)
      })
      .finally(() => {
        this.#isTending = false
        this.#joinedPath = undefined
      })
  }

  async #fileFor(buffer: ChangeBuffer, signal: AbortSignal): Promise<ChangeFile> {
    // A flush that is tried again keeps its file.
    if (this.#flushed?.buffer === buffer && this.#flushed.file) return this.#flushed.file
    const flushed: { buffer: ChangeBuffer; path: string; file?: ChangeFile } = { buffer, path: this.#newPath() }
    this.#flushed = flushed
    flushed.file = await this.#host.changeFiles.write(flushed.path, buffer.chunks(), signal)
    return flushed.file
  }

  #newPath(): string {
    return newChangesPath(this.#host.catalog.current, this.#host.ports.random, this.#ownership.record.extent.tableId)
  }

  /** The calendar does not follow a clock that jumps by more than a day. */
  #hasExpired({ at }: ChangeEntry, graceShare: number): boolean {
    const { retentionMs } = this
    return retentionMs === 0 || this.#host.calendar.earliest() - at > retentionMs * (1 + graceShare)
  }

  #expire(sources: readonly Source[], graceShare: number): Source[] {
    return sources.map((source) =>
      !isGap(source) && this.#hasExpired(source, graceShare) ? gap(source.span, source.through) : source,
    )
  }

  async #dateAndExpire(): Promise<void> {
    const now = Math.max(1, Math.ceil(this.#host.calendar.believed()))
    await this.#ownership.commit((record) => {
      const dated = entriesOf(record).map((entry) => (entry.at === UNDATED ? { ...entry, at: now } : entry))
      return { ...record, changes: historyOf(record.extent, lastPosition(record), this.#expire(dated, GRACE_SHARE)) }
    })
  }

  /** The longest run of the newest files that is worth joining. */
  #joinable(entries: readonly ChangeEntry[]): readonly ChangeEntry[] {
    const { ports } = this.#host
    const newest = entries.at(-1)
    if (!newest || entries.length <= FILES_UNJOINED_MAX(ports)) return []
    let best = entries.length
    for (let first = entries.length - 1, total = 0, largest = 0; first >= 0; first--) {
      const { file, span, through, at } = entries[first]!
      const follows = through === (entries[first + 1]?.after ?? through) && sameSpan(span, newest.span)
      if (!file || !follows || newest.at - at > this.retentionMs * JOINED_SHARE_MAX) break
      total += file.sizeBytes
      largest = Math.max(largest, file.sizeBytes)
      if (total > JOIN_RATIO(ports) * largest) best = first
    }
    return entries.slice(best)
  }

  async #join(inputs: readonly ChangeEntry[]): Promise<void> {
    this.#joinedPath = this.#newPath()
    const files = inputs.map(({ file }) => file!)
    const file = await this.#host.changeFiles.join(this.#joinedPath, files, this.#signal)
    const at = Math.max(...inputs.map((input) => input.at))
    const joined = {
      ...inputs.at(-1)!,
      after: inputs[0]!.after,
      at,
      file,
      bytes: sumOf(inputs, ({ bytes = 0 }) => bytes),
    }
    this.#host.ports.telemetry.probe('files of changes joined')
    await this.#ownership.commit((record) => {
      const entries = entriesOf(record)
      const first = entries.findIndex(
        (entry) => entry.file?.path === files[0]!.path && sameSpan(entry.span, joined.span),
      )
      // A write while the feed was off has made a gap of them all.
      if (first < 0) return record
      assert(entries[first + inputs.length - 1]?.through === joined.through, 'Joined changes are no longer adjacent')
      return {
        ...record,
        changes: { last: lastPosition(record), entries: entries.toSpliced(first, inputs.length, joined) },
      }
    })
  }
}

export function feedFigures(tablets: ReadonlyArray<{ readonly changes: TabletChanges }>): {
  readonly bytes: number
  readonly lagMs: number | undefined
} {
  const lags = tablets.flatMap(({ changes }) => changes.lagMs ?? [])
  return {
    bytes: sumOf(tablets, ({ changes }) => changes.sizeBytes),
    lagMs: lags.length > 0 ? lags.reduce((most, lag) => Math.max(most, lag)) : undefined,
  }
}

/** The buffer's gap, and then what it has kept. */
function entriesFor(record: TabletRecord, base: number, { count, lostThrough, lastAt }: ChangeBuffer): ChangeEntry[] {
  const lost = gap(record.extent, base + lostThrough)
  // Were it dated by a clock that is behind, it would expire early and take all before it along.
  const earlierAt = entriesOf(record).findLast(({ at }) => at !== UNDATED)?.at ?? 0
  const kept = { ...lost, after: lost.through, through: base + count, at: Math.max(1, lastAt, earlierAt) }
  return [...(lostThrough > 0 ? [lost] : []), ...(count > lostThrough ? [kept] : [])]
}

function shifted(stretches: readonly Stretch[], by: number): Stretch[] {
  return stretches.map(({ after, cells }) => ({ after: after + by, cells }))
}
