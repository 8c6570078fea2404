// Codecs for the columns of a view. Unlike lexicoders they keep no order, but people and other programs can read them.

import { types } from 'node:util'
import { checked, checkMethods, immediate } from '../base/call-checks.js'
import { invalidArgument, messageOf } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { toBytes } from './bytes.js'
import { string } from './lexicoders/text.js'

/** Turns values into bytes, and back. Every lexicoder is one. */
export interface Codec<Value, Input = Value> {
  encode(value: Input): Buffer
  decode(bytes: Uint8Array): Value
}

const DECIMAL = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i

/** `parse` gives undefined for text that is not a value. */
function asText<Value>(
  name: string,
  value: is.Check,
  spell: (value: Value) => string,
  parse: (text: string) => Value | undefined,
): Codec<Value> {
  const codec: Codec<Value> = {
    encode: (given) => string.encode(spell(given)),
    decode(bytes): Value {
      const parsed = parse(toBytes(bytes).toString())
      if (parsed === undefined) throw invalidArgument(`These ${bytes.length} bytes are not what codecs.${name} writes`)
      return parsed
    },
  }
  return checkMethods(`codecs.${name}`, codec, {
    encode: immediate({ value }),
    decode: immediate({ bytes: is.bytes }),
  } as object)
}

export const text: Codec<string> = asText<string>('text', is.text, String, String)

/** Decimal text, which `db.increment` and the combiners of type STRING can add to. */
export const number: Codec<number> = asText(
  'number',
  is.numberSuch('a finite number', Number.isFinite),
  String,
  (digits) => (DECIMAL.test(digits) ? Number(digits) : undefined),
)

/** The text `true` or `false`. */
export const boolean: Codec<boolean> = asText('boolean', is.flag, String, (word) =>
  word === 'true' || word === 'false' ? word === 'true' : undefined,
)

/** Text such as `2030-01-31T08:00:00.000Z`. */
export const date: Codec<Date> = asText(
  'date',
  is.such('a valid Date', (value) => types.isDate(value) && !Number.isNaN(value.getTime())),
  (value) => value.toISOString(),
  (iso) => (/^[-+]?\d{4,6}-\d\d-\d\d/.test(iso) && !Number.isNaN(Date.parse(iso)) ? new Date(iso) : undefined),
)

function spellJson(value: unknown): string {
  try {
    const spelt: string | undefined = JSON.stringify(value)
    if (spelt !== undefined) return spelt
  } catch (error) {
    throw invalidArgument(`The value has no JSON: ${messageOf(error)}`)
  }
  throw invalidArgument(`A value of type ${typeof value} has no JSON`)
}

function parseJson(spelt: string): unknown {
  try {
    return JSON.parse(spelt)
  } catch {
    return undefined
  }
}

/** The type is the caller's word: what is read is not checked against it. */
export const json: <Value = unknown>() => Codec<Value> = checked(
  'codecs.json',
  immediate(),
  <Value>() => asText('json', is.anything, spellJson, parseJson) as Codec<Value>,
)
