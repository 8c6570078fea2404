import { checkMethods, immediate } from '../../base/call-checks.js'
import { invalidArgument } from '../../base/errors.js'
import * as is from '../../base/value-checks.js'

/** Turns values into bytes that sort as the values do, and back. */
export interface Lexicoder<Value, Input = Value> {
  encode(value: Input): Buffer
  decode(bytes: Uint8Array): Value
}

export function cannotEncode(value: unknown, expected: string): Error {
  // Not every object can be made a string.
  const shown = typeof value === 'object' && value !== null && !('toString' in value) ? '' : ` ${String(value)}`
  return invalidArgument(`Cannot encode ${typeof value}${shown}: expected ${expected}`)
}

export function cannotDecode(bytes: Uint8Array, what: string): Error {
  return invalidArgument(`These ${bytes.length} bytes are not an encoded ${what}`)
}

export const lexicoder: is.Check = is.such(
  'a lexicoder, such as lexicoders.string',
  (value) => typeof Object(value).encode === 'function' && typeof Object(value).decode === 'function',
)

/** `encode` itself knows which values it takes. */
export function checkedCoder<Coder extends Lexicoder<unknown, never>>(name: string, coder: Coder): Coder {
  const signatures = { encode: immediate({ value: is.anything }), decode: immediate({ bytes: is.bytes }) }
  checkMethods<Lexicoder<unknown, never>>(`lexicoders.${name}`, coder, signatures)
  return coder
}
