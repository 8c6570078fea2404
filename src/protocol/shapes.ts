// The data model's types as they appear in messages.
import * as Schema from 'effect/Schema'
import * as SchemaGetter from 'effect/SchemaGetter'
import { Bytes, Properties } from '../base/codec.js'
import { Key } from '../data/key.js'
import { Range } from '../data/range.js'

export const Timestamp: Schema.Codec<bigint, string> = Schema.String.check(Schema.isPattern(/^-?\d{1,19}$/)).pipe(
  Schema.decodeTo(Schema.BigInt, {
    decode: SchemaGetter.transform((text: string): bigint => BigInt(text)),
    encode: SchemaGetter.transform((value: bigint): string => value.toString()),
  }),
)

export const IteratorShape = Schema.Struct({
  name: Schema.String,
  priority: Schema.Int,
  className: Schema.String,
  options: Properties,
})

export const ColumnShape = Schema.Struct({ family: Bytes, qualifier: Schema.optional(Bytes) })

/** Coordinator keys that must still have these revisions. It keeps a deposed master, or a finished step, from writing. */
export const Guard = Schema.Array(Schema.Struct({ key: Schema.String, revision: Schema.Int }))

const KeyShape = Schema.Struct({
  row: Bytes,
  family: Bytes,
  qualifier: Bytes,
  visibility: Bytes,
  timestamp: Timestamp,
  deleted: Schema.Boolean,
})

export const RangeShape = Schema.Struct({
  start: Schema.optional(KeyShape),
  end: Schema.optional(KeyShape),
  startInclusive: Schema.Boolean,
  endInclusive: Schema.Boolean,
})

export function toRange({ start, end, ...bounds }: typeof RangeShape.Type): Range {
  return new Range(start && new Key(start), end && new Key(end), bounds)
}
