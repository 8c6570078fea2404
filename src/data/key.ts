import { type BytesLike, compareBytes, EMPTY, escapeBytes, successor, toBytes } from './bytes.js'
import { TIMESTAMP_MAX, TIMESTAMP_MIN, toTimestamp } from './timestamp.js'

export interface KeyParts {
  readonly row: BytesLike
  readonly family?: BytesLike
  readonly qualifier?: BytesLike
  readonly visibility?: BytesLike
  /** Defaults to 2^63-1, the first position of the column. */
  readonly timestamp?: number | bigint
  readonly deleted?: boolean
}

export type KeyDepth = 'row' | 'family' | 'qualifier' | 'visibility' | 'timestamp'

/** A position in a table. Keys sort by their byte fields, then newest first, then a delete marker before a put. */
export class Key {
  readonly row: Buffer
  readonly family: Buffer
  readonly qualifier: Buffer
  readonly visibility: Buffer
  readonly timestamp: bigint
  readonly deleted: boolean

  constructor(parts: KeyParts) {
    this.row = toBytes(parts.row)
    this.family = bytesOrEmpty(parts.family)
    this.qualifier = bytesOrEmpty(parts.qualifier)
    this.visibility = bytesOrEmpty(parts.visibility)
    this.timestamp = parts.timestamp === undefined ? TIMESTAMP_MAX : toTimestamp(parts.timestamp)
    this.deleted = parts.deleted ?? false
  }

  /** The very first key with these fields: even a delete marker at the greatest timestamp is not before it. */
  static first(parts: Omit<KeyParts, 'timestamp' | 'deleted'>): Key {
    const { row, family, qualifier, visibility } = parts
    return new Key({ row, family, qualifier, visibility, deleted: true })
  }

  static compare(a: Key, b: Key): number {
    return (
      compareBytes(a.row, b.row) ||
      compareBytes(a.family, b.family) ||
      compareBytes(a.qualifier, b.qualifier) ||
      compareBytes(a.visibility, b.visibility) ||
      (a.timestamp === b.timestamp ? Number(b.deleted) - Number(a.deleted) : a.timestamp > b.timestamp ? -1 : 1)
    )
  }

  /** @internal Whether no key of the column is before this one. */
  get opensColumn(): boolean {
    return this.deleted && this.timestamp === TIMESTAMP_MAX
  }

  /** @internal Whether no key of the row is before this one. */
  get opensRow(): boolean {
    return this.family.length + this.qualifier.length + this.visibility.length === 0 && this.opensColumn
  }

  /** The first key after all that equal this one down to `depth`. */
  following(depth: KeyDepth): Key {
    const { row, family, qualifier, visibility, timestamp } = this
    if (depth === 'row') return Key.first({ row: successor(row) })
    if (depth === 'family') return Key.first({ row, family: successor(family) })
    if (depth === 'qualifier') return Key.first({ row, family, qualifier: successor(qualifier) })
    if (depth === 'visibility' || timestamp === TIMESTAMP_MIN) {
      return Key.first({ row, family, qualifier, visibility: successor(visibility) })
    }
    return new Key({ row, family, qualifier, visibility, timestamp: timestamp - 1n, deleted: true })
  }

  toString(): string {
    const column = `${escapeBytes(this.family)}:${escapeBytes(this.qualifier)}`
    return `${escapeBytes(this.row)} ${column} [${escapeBytes(this.visibility)}] ${this.timestamp}`
  }
}

/** Most keys of ranges have only a row, and `toBytes` is slow to recognise a buffer. */
function bytesOrEmpty(field: BytesLike | undefined): Buffer {
  return field === undefined || field === null ? EMPTY : toBytes(field)
}
