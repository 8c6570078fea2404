// Schemas and codecs shared by control messages and stored records.
import * as Schema from 'effect/Schema'
import * as SchemaGetter from 'effect/SchemaGetter'
import { ERROR_CODES, type ErrorCode, MoraineError, messageOf, newerFormat, toMoraineError } from './errors.js'

/** Bytes, as Base64 in JSON. */
export const Bytes: Schema.Codec<Buffer, string> = Schema.String.pipe(
  Schema.decodeTo(
    Schema.declare((value): value is Buffer => Buffer.isBuffer(value)),
    {
      decode: SchemaGetter.transform((text: string): Buffer => Buffer.from(text, 'base64')),
      encode: SchemaGetter.transform((bytes: Buffer): string => bytes.toString('base64')),
    },
  ),
)

/** A name that is safe as one token of a subject, a coordinator key or a log's name. */
export const Token: Schema.Codec<string> = Schema.String.check(Schema.isPattern(/^[\w-]{1,128}$/))

/** @internal Only the type is public. */
export const Properties = Schema.Record(Schema.String, Schema.String)
export type Properties = Readonly<Record<string, string>>

/** A client of 0.1.0 cannot read a code that it does not know. Such a code travels as `exact`, beside the nearest it does. */
const NEAREST_RELEASED: Partial<Record<ErrorCode, ErrorCode>> = {
  QUOTA_EXCEEDED: 'STORAGE_FULL',
  SNAPSHOT_NOT_FOUND: 'NOT_FOUND',
  SNAPSHOT_EXISTS: 'INVALID_ARGUMENT',
}

export const Failure = Schema.Struct({
  code: Schema.Literals(ERROR_CODES),
  message: Schema.String,
  exact: Schema.optional(Schema.String),
})
export type Failure = typeof Failure.Type

export function toFailure(error: unknown): Failure {
  const { code, message } = toMoraineError(error)
  const nearest = NEAREST_RELEASED[code]
  return nearest ? { code: nearest, message, exact: code } : { code, message }
}

export function fromFailure({ code, message, exact }: Failure): MoraineError {
  return new MoraineError(ERROR_CODES.find((known) => known === exact) ?? code, message)
}

export interface JsonCodec<T> {
  encode(value: T): unknown
  decode(json: unknown): T
}

/** `what` and `code` make up the error for JSON that does not fit. The schema is compiled on first use. */
export function jsonCodec<T>(schema: Schema.Codec<T, unknown>, what: string, code: ErrorCode): JsonCodec<T> {
  let encode: ((value: T) => unknown) | undefined
  let decode: ((json: unknown) => T) | undefined
  return {
    encode(value) {
      encode ??= Schema.encodeSync(schema)
      try {
        return encode(value)
      } catch (error) {
        throw new MoraineError('INVALID_ARGUMENT', `${what} is not valid: ${messageOf(error)}`)
      }
    },
    decode(json) {
      decode ??= Schema.decodeUnknownSync(schema)
      try {
        return decode(json)
      } catch (error) {
        throw new MoraineError(code, `${what} is not valid: ${messageOf(error)}`)
      }
    },
  }
}

export interface RecordCodec<T> {
  encode(value: T): Buffer
  decode(bytes: Buffer): T
}

/** A stored record: the JSON array `[version, value]`. */
export function recordCodec<T>(what: string, version: number, schema: Schema.Codec<T, unknown>): RecordCodec<T> {
  const json = jsonCodec(schema, what, 'CORRUPT')
  return {
    encode: (value) => Buffer.from(JSON.stringify([version, json.encode(value)])),
    decode(bytes) {
      const stored = parseJson(what, bytes)
      if (!Array.isArray(stored) || !Number.isInteger(stored[0])) {
        throw new MoraineError('CORRUPT', `${what} has no format version`)
      }
      if (stored[0] > version) throw newerFormat(what, stored[0], version)
      return json.decode(stored[1])
    },
  }
}

export function parseJson(what: string, bytes: Buffer | string): unknown {
  try {
    return JSON.parse(bytes.toString())
  } catch {
    throw new MoraineError('CORRUPT', `${what} is not JSON`)
  }
}
