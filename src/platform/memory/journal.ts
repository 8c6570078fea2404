import { sumOf } from '../../base/collections.js'
import { checkLogName, checkRecord, logNotFound } from '../checks.js'
import type { Journal, JournalRecord } from '../ports.js'

interface Log {
  /** The position of `records[0]`. */
  first: number
  readonly records: Buffer[]
}

/** Records are copied in and out, as a disk would, so that no caller can change what is stored. */
export class MemoryJournal implements Journal {
  readonly recordBytesMax: number
  readonly #logs = new Map<string, Log>()

  constructor({ recordBytesMax = 8 * 1024 * 1024 }: { readonly recordBytesMax?: number } = {}) {
    this.recordBytesMax = recordBytesMax
  }

  get storedBytes(): number {
    return sumOf([...this.#logs.values()], ({ records }) => sumOf(records, ({ length }) => length))
  }

  async create(log: string): Promise<void> {
    checkLogName(log)
    if (!this.#logs.has(log)) this.#logs.set(log, { first: 1, records: [] })
  }

  async append(log: string, bytes: Buffer, position?: number): Promise<number | undefined> {
    const { first, records } = this.#find(log)
    checkRecord(log, bytes, this.recordBytesMax)
    const next = first + records.length
    if (position !== undefined && position !== next) return undefined
    records.push(Buffer.from(bytes))
    return next
  }

  async *read(log: string, from: number): AsyncIterable<JournalRecord> {
    const { first, records } = this.#find(log)
    let position = Math.max(from, first)
    for (const bytes of records.slice(position - first)) yield { position: position++, bytes: Buffer.from(bytes) }
  }

  async readAt(log: string, position: number): Promise<Buffer | undefined> {
    const { first, records } = this.#find(log)
    const bytes = records[position - first]
    return bytes && Buffer.from(bytes)
  }

  async trim(log: string, position: number): Promise<void> {
    const found = this.#find(log)
    const count = Math.min(position - found.first, found.records.length - 1)
    if (count > 0) found.first += found.records.splice(0, count).length
  }

  async remove(log: string): Promise<void> {
    checkLogName(log)
    this.#logs.delete(log)
  }

  async list(): Promise<string[]> {
    return [...this.#logs.keys()].sort()
  }

  #find(log: string): Log {
    const found = this.#logs.get(log)
    if (found) return found
    checkLogName(log)
    throw logNotFound(log)
  }
}
