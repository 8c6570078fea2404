import { argumentsCheck, checkMethods, immediate } from '../base/call-checks.js'
import * as is from '../base/value-checks.js'
import { type BytesLike, compareBytes, copyBytes, EMPTY, escapeBytes, successor } from './bytes.js'
import { type BytesJson, bytesJson, INSPECT, type TimestampJson, timestampJson } from './content.js'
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

export interface KeyJson {
  readonly row: BytesJson
  readonly family: BytesJson
  readonly qualifier: BytesJson
  readonly visibility: BytesJson
  readonly timestamp: TimestampJson
  /** Absent unless it is true. */
  readonly deleted?: true
}

const CELL_FIELDS: readonly string[] = [
  'row',
  'family',
  'qualifier',
  'visibility',
  'timestamp',
  'deleted',
  'value',
  'content',
]

/** @internal A whole cell, key or update may stand for a part of itself, as in `mutation.delete(family, qualifier, cell)`. */
export function ofWholeCell(name: string, value: Record<string, unknown>): boolean {
  return (
    CELL_FIELDS.includes(name) &&
    'family' in value &&
    'qualifier' in value &&
    'visibility' in value &&
    'timestamp' in value
  )
}

const orEmpty: is.Check = (value) => (value === null ? undefined : is.bytes(value))
const COLUMN_FIELDS = { row: is.bytes, family: orEmpty, qualifier: orEmpty, visibility: orEmpty }
const PARTS_RULES: is.ShapeRules = {
  required: ['row'],
  tolerates: (name, value) => name === 'value' || ofWholeCell(name, value),
}

/** @internal */
export const keyParts: is.Check = is.shape<KeyParts>(
  { ...COLUMN_FIELDS, timestamp: is.numeric, deleted: is.flag },
  PARTS_RULES,
)

const checkNewKey = argumentsCheck('new Key', { parts: keyParts })
const SHARED: unique symbol = Symbol('shared')

/** A position in a table. Keys sort by their byte fields, then newest first, then a delete marker before a put. */
export class Key {
  readonly row: Buffer
  readonly family: Buffer
  readonly qualifier: Buffer
  readonly visibility: Buffer
  readonly timestamp: bigint
  readonly deleted: boolean

  constructor(parts: KeyParts)
  /** @internal */
  constructor(parts: Key, shared: typeof SHARED)
  constructor(...given: [KeyParts, unknown?]) {
    const [parts, shared] = given
    if (shared === SHARED) {
      const fields = parts as Key
      this.row = fields.row
      this.family = fields.family
      this.qualifier = fields.qualifier
      this.visibility = fields.visibility
      this.timestamp = fields.timestamp
      this.deleted = fields.deleted
      return
    }
    checkNewKey(given)
    this.row = copyBytes(parts.row)
    this.family = copyOrEmpty(parts.family)
    this.qualifier = copyOrEmpty(parts.qualifier)
    this.visibility = copyOrEmpty(parts.visibility)
    this.timestamp = parts.timestamp === undefined ? TIMESTAMP_MAX : toTimestamp(parts.timestamp)
    this.deleted = parts.deleted ?? false
  }

  /** @internal Neither checks nor copies. It is for buffers that never change, such as those of a batch or another key. */
  static sharing(fields: Pick<Key, keyof KeyParts>): Key {
    return new Key(fields as Key, SHARED)
  }

  /** @internal Like `first`, but it shares the buffers. */
  static opening(row: Buffer, family: Buffer = EMPTY, qualifier: Buffer = EMPTY, visibility: Buffer = EMPTY): Key {
    return Key.sharing({ row, family, qualifier, visibility, timestamp: TIMESTAMP_MAX, deleted: true })
  }

  /** The very first key with these fields: even a delete marker at the greatest timestamp is not before it. */
  static first(parts: Omit<KeyParts, 'timestamp' | 'deleted'>): Key {
    const { row, family, qualifier, visibility } = parts
    return Key.opening(copyBytes(row), copyOrEmpty(family), copyOrEmpty(qualifier), copyOrEmpty(visibility))
  }

  static compare(a: Key, b: Key): number {
    return compareKeyFields(a, b)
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
    if (depth === 'row') return Key.opening(successor(row))
    if (depth === 'family') return Key.opening(row, successor(family))
    if (depth === 'qualifier') return Key.opening(row, family, successor(qualifier))
    if (depth === 'visibility' || timestamp === TIMESTAMP_MIN)
      return Key.opening(row, family, qualifier, successor(visibility))
    return Key.sharing({ row, family, qualifier, visibility, timestamp: timestamp - 1n, deleted: true })
  }

  toJSON(): KeyJson {
    return {
      row: bytesJson(this.row),
      family: bytesJson(this.family),
      qualifier: bytesJson(this.qualifier),
      visibility: bytesJson(this.visibility),
      timestamp: timestampJson(this.timestamp),
      ...(this.deleted && { deleted: true }),
    }
  }

  /** @internal */
  [INSPECT](): string {
    return `Key(${this}${this.deleted ? ' deleted' : ''})`
  }

  toString(): string {
    const column = `${escapeBytes(this.family)}:${escapeBytes(this.qualifier)}`
    return `${escapeBytes(this.row)} ${column} [${escapeBytes(this.visibility)}] ${this.timestamp}`
  }
}

checkMethods('Key', Key, {
  first: immediate({ parts: is.shape(COLUMN_FIELDS, PARTS_RULES) }),
  compare: immediate({ a: keyOrCell, b: keyOrCell }),
})
checkMethods('key', Key.prototype, {
  following: immediate({ depth: is.oneOf(['row', 'family', 'qualifier', 'visibility', 'timestamp']) }),
})

/** @internal A cell has all the fields of a key, so it compares as one. */
export function keyOrCell(value: unknown): is.Flaw | undefined {
  return value instanceof Key || typeof (value as Key | undefined)?.timestamp === 'bigint'
    ? undefined
    : is.mismatch('a Key', value)
}

/** @internal */
export function copyOrEmpty(field: BytesLike | undefined): Buffer {
  return field === undefined || field === null ? EMPTY : copyBytes(field)
}

/** @internal `Key.compare` without its checks. */
export function compareKeyFields(a: Key, b: Key): number {
  return (
    compareBytes(a.row, b.row) ||
    compareBytes(a.family, b.family) ||
    compareBytes(a.qualifier, b.qualifier) ||
    compareBytes(a.visibility, b.visibility) ||
    (a.timestamp === b.timestamp ? Number(b.deleted) - Number(a.deleted) : a.timestamp > b.timestamp ? -1 : 1)
  )
}
