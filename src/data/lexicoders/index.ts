export { list, type PartBounds, pair, reverse, type TupleLexicoder, tuple } from './composites.js'
export type { Lexicoder } from './lexicoder.js'
export { bigInteger, date, double, integer, long, uinteger, ulong } from './numbers.js'
export { bytes, string, uuid } from './text.js'
