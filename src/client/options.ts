import { invalidArgument } from '../base/errors.js'

/** Infinity is allowed. */
export function positiveOption(name: string, value: number | undefined, fallback: number): number {
  if (value === undefined) return fallback
  if (typeof value === 'number' && value > 0) return value
  throw invalidArgument(`${name} must be a number above zero, not ${String(value)}`)
}

/** Zero and Infinity are allowed. */
export function countOption(name: string, value: number | undefined, fallback: number): number {
  if (value === undefined) return fallback
  if (typeof value === 'number' && value >= 0 && Math.floor(value) === value) return value
  throw invalidArgument(`${name} must be a whole number, not ${String(value)}`)
}

export function listOption<List extends readonly unknown[] | undefined>(name: string, value: List): List {
  if (value === undefined || Array.isArray(value)) return value
  throw invalidArgument(`${name} must be an array`)
}
