// The data model's types as they appear in messages.
import * as Schema from 'effect/Schema'
import * as SchemaGetter from 'effect/SchemaGetter'
import { Bytes, Properties } from '../base/codec.js'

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
