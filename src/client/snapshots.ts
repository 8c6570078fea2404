import { checkMethods, promised } from '../base/call-checks.js'
import * as is from '../base/value-checks.js'
import { createSnapshot, deleteSnapshot, listHistory, restoreSnapshot } from '../protocol/history-calls.js'
import { snapshotCursor } from './changes/change-source.js'
import type { CallOptions, Connection } from './connection.js'
import { CALL, callOptions } from './option-checks.js'
import { runOperation } from './run-operation.js'
import { ttlMs } from './table-options.js'

export interface SnapshotInfo {
  readonly name: string
  /** The present name of its table, or the last one that the table had. */
  readonly table: string
  /** The metadata has its tablets under this id. */
  readonly id: string
  /** In milliseconds since 1970, as is `expiresAt`. */
  readonly createdAt: number
  /** Absent if it stays until it is deleted, or until its schedule has newer ones. */
  readonly expiresAt?: number
  /** It was taken for `table.snapshot.interval`. */
  readonly scheduled: boolean
}

export interface CreateSnapshotOptions extends CallOptions {
  /** The snapshot is deleted after this long. Default: never. */
  readonly ttlMs?: number | undefined
}

export interface ListSnapshotsOptions extends CallOptions {
  /** Default: the snapshots of every table. */
  readonly table?: string | undefined
}

/** A snapshot is a table's cells, splits and settings as they once were. The `snapshot` option of a scan reads it. */
export class Snapshots {
  readonly #connection: Connection

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** It holds every write that was acknowledged before the call. Names are unique in the whole store. */
  create(table: string, name: string, { ttlMs, signal }: CreateSnapshotOptions = {}): Promise<void> {
    return runOperation(this.#connection, createSnapshot, { table, name, ttlMs }, { signal })
  }

  /** Those that the user may read or delete, oldest first. */
  async list({ table: wanted, signal }: ListSnapshotsOptions = {}): Promise<SnapshotInfo[]> {
    const { snapshots } = await this.#connection.askDirectory(listHistory, {}, { signal })
    return snapshots
      .filter(({ table }) => table === (wanted ?? table))
      .map(({ name, table, id, at: createdAt, expiresAt, scheduled }) => ({
        name,
        table,
        id,
        createdAt,
        ...(expiresAt !== undefined && { expiresAt }),
        scheduled,
      }))
  }

  /** As `from` of `db.changes`, it gives exactly the changes that the snapshot lacks. */
  cursor(name: string, options?: CallOptions): Promise<string> {
    return snapshotCursor(this.#connection, name, options)
  }

  delete(name: string, options?: CallOptions): Promise<void> {
    return runOperation(this.#connection, deleteSnapshot, { name }, options)
  }

  /** Makes a new table from the snapshot, which stays. The two share files, as a clone does with its source. */
  restore(name: string, newTable: string, options?: CallOptions): Promise<void> {
    return runOperation(this.#connection, restoreSnapshot, { name, newTable }, options)
  }
}

checkMethods('snapshots', Snapshots.prototype, {
  create: promised({
    table: is.text,
    name: is.text,
    options: is.options<CreateSnapshotOptions>({ ttlMs, ...CALL }),
  }),
  list: promised({ options: is.options<ListSnapshotsOptions>({ table: is.text, ...CALL }) }),
  cursor: promised({ name: is.text, options: callOptions }),
  delete: promised({ name: is.text, options: callOptions }),
  restore: promised({ name: is.text, newTable: is.text, options: callOptions }),
})
