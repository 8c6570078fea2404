import { invalidArgument } from '../../base/errors.js'

/** Turns values into bytes that sort as the values do, and back. */
export interface Lexicoder<Value, Input = Value> {
  encode(value: Input): Buffer
  decode(bytes: Uint8Array): Value
}

export function cannotEncode(value: unknown, expected: string): Error {
  return invalidArgument(`Cannot encode ${typeof value} ${String(value)}: expected ${expected}`)
}

export function cannotDecode(bytes: Uint8Array, what: string): Error {
  return invalidArgument(`These ${bytes.length} bytes are not an encoded ${what}`)
}
