// Reads logs without fencing them, so that looking changes nothing.

import { hasCode } from '../../base/errors.js'
import type { Checkpoint } from '../../metadata/tablet-record.js'
import type { JournalRecord, ServerPorts } from '../../platform/ports.js'
import { LogRecovery } from '../../storage/log/log-recovery.js'
import type { OverflowSite } from '../../storage/log/overflow-files.js'
import { OverflowingJournal } from '../../storage/log/overflowing-journal.js'
import { decodeGroup, decodeRecord, FENCE, RecordFlag } from '../../storage/log/record.js'
import { decodeWriteEvent, type WriteEvent } from '../../tablet/write-event.js'

/** The message of an error that means lost data. Any other error, such as an outage, is thrown on. */
export function damageOf(error: unknown): string {
  if (hasCode(error, 'CORRUPT', 'NOT_FOUND')) return error.message
  throw error
}

export class StoredLogs {
  readonly #journal: OverflowingJournal
  readonly #recovery: LogRecovery

  constructor(ports: ServerPorts, site: () => OverflowSite) {
    const { clock, telemetry } = ports
    this.#journal = new OverflowingJournal(ports, site)
    const unfenced = { append: async () => Number.POSITIVE_INFINITY, read: this.#readToFence.bind(this) }
    this.#recovery = new LogRecovery({ journal: unfenced, clock, telemetry }, new AbortController().signal)
  }

  /** Applies a tablet's entries as far as they can be read, and gives the damage that stopped it, if any. */
  async replay(checkpoint: Checkpoint, apply?: (event: WriteEvent) => void): Promise<string | undefined> {
    const { log, assignment: tag, position: after } = checkpoint
    try {
      await this.#recovery.replay(log, { tag, after, apply: (entry) => apply?.(decodeWriteEvent(entry)) })
      return undefined
    } catch (error) {
      return damageOf(error)
    }
  }

  /** The tags of the entries that a log still holds, and the position before its first record. */
  async tagsOf(log: string): Promise<{ tags: Set<string>; after: number }> {
    const tags = new Set<string>()
    let first: number | undefined
    let pieces: Buffer[] | undefined
    for await (const { position, bytes } of this.#journal.read(log, 1)) {
      const { flags, payload } = decodeRecord(log, position, bytes)
      first ??= position
      if (flags & RecordFlag.Fence) break
      if (flags & RecordFlag.FirstPiece) pieces = []
      pieces?.push(payload)
      if (!pieces || !(flags & RecordFlag.LastPiece)) continue
      for (const { tag } of decodeGroup(Buffer.concat(pieces))) tags.add(tag)
      pieces = undefined
    }
    return { tags, after: (first ?? 1) - 1 }
  }

  async *#readToFence(log: string, from: number): AsyncIterable<JournalRecord> {
    let position = from
    for await (const record of this.#journal.read(log, from)) {
      position = record.position + 1
      yield record
    }
    yield { position, bytes: FENCE }
  }
}
