import { invalidArgument } from '../base/errors.js'

export const TIMESTAMP_MAX: bigint = 2n ** 63n - 1n
export const TIMESTAMP_MIN: bigint = -(2n ** 63n)

export function toTimestamp(value: number | bigint): bigint {
  if (typeof value !== 'bigint' && !Number.isSafeInteger(value)) {
    throw invalidArgument(`A timestamp must be a safe integer or a bigint, not ${String(value)}`)
  }
  const timestamp = BigInt(value)
  if (timestamp < TIMESTAMP_MIN || timestamp > TIMESTAMP_MAX) {
    throw invalidArgument(`The timestamp ${timestamp} does not fit a signed 64-bit integer`)
  }
  return timestamp
}

// Batches hold a timestamp as two 32-bit words, so that no bigint is made per cell.

export function highWord(timestamp: bigint): number {
  return Number(BigInt.asIntN(32, timestamp >> 32n))
}

export function lowWord(timestamp: bigint): number {
  return Number(BigInt.asIntN(32, timestamp))
}

export function fromWords(high: number, low: number): bigint {
  return (BigInt(high) << 32n) | BigInt(low >>> 0)
}
