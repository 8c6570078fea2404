import { extentKey } from '../../metadata/extent.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'

/** The tablets that wait to be loaded. Tables take turns, so that a new table of very many tablets holds up no other. */
export class LoadQueue {
  /** By table id, then by extent key. The table whose turn it is comes first. */
  readonly #tables = new Map<string, Map<string, TabletRecord>>()

  /** Takes the place of any earlier order for the extent. If that was the newer one, the master sends it again. */
  add(record: TabletRecord): void {
    const { tableId } = record.extent
    const own = this.#tables.get(tableId) ?? new Map<string, TabletRecord>()
    this.#tables.set(tableId, own.set(extentKey(record.extent), record))
  }

  takeNext(): TabletRecord | undefined {
    const [first] = this.#tables
    if (!first) return undefined
    const [tableId, own] = first
    this.#tables.delete(tableId)
    this.#tables.set(tableId, own)
    return this.take(tableId, own.keys().next().value!)
  }

  take(tableId: string, key: string): TabletRecord | undefined {
    const own = this.#tables.get(tableId)
    const record = own?.get(key)
    own?.delete(key)
    if (own?.size === 0) this.#tables.delete(tableId)
    return record
  }

  clear(): void {
    this.#tables.clear()
  }
}
