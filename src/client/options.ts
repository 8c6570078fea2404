import { invalidArgument } from '../base/errors.js'

/** Infinity is allowed. */
export function positiveOption(name: string, value: number | undefined, fallback: number): number {
  if (value === undefined) return fallback
  if (typeof value === 'number' && value > 0) return value
  throw invalidArgument(`${name} must be a number above zero, not ${String(value)}`)
}
