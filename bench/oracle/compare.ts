import { isDeepStrictEqual } from 'node:util'
import { messageOf } from '../../src/base/errors.js'
import type { Operation, System } from './operations.js'

const SHOWN_CHARACTERS_MAX = 1500

export interface Pair {
  readonly accumulo: System
  readonly moraine: System
}

/** What a check works with. */
export interface Bench extends Pair {
  readonly seed: number
  /** Both are the check's own: an empty folder, and the start of table names. */
  readonly folder: string
  readonly name: string
}

export class Difference extends Error {}

/** A failure says which system failed, and at what. */
export async function ask(pair: Pair, side: keyof Pair, operation: Operation): Promise<unknown> {
  try {
    return await pair[side](operation)
  } catch (error) {
    throw new Error(`${side} failed: ${messageOf(error)}\n  at ${shown(operation)}`, { cause: error })
  }
}

/** Gives each operation to both, and throws at the first whose results differ. Gives the results. */
export async function compare(pair: Pair, operations: readonly Operation[]): Promise<unknown[]> {
  const results: unknown[] = []
  for (const operation of operations) {
    const both = [ask(pair, 'accumulo', operation), ask(pair, 'moraine', operation)]
    await Promise.allSettled(both)
    const [accumulo, moraine] = await Promise.all(both)
    requireSame(`Step ${results.length}, ${shown(operation)}`, { accumulo, moraine })
    results.push(accumulo)
  }
  return results
}

/** Takes two results, each under the name of its origin. */
export function requireSame(what: string, results: Readonly<Record<string, unknown>>): void {
  const [first, second] = Object.values(results)
  if (isDeepStrictEqual(first, second)) return
  const [path, ...parts] = firstDifference(first, second, '')
  const lines = Object.keys(results).map((origin, at) => `  ${origin}${path}: ${shown(parts[at])}`)
  throw new Difference([what, ...lines].join('\n'))
}

/** Descends into lists, but not into a cell. */
function firstDifference(a: unknown, b: unknown, path: string): [string, unknown, unknown] {
  if (!Array.isArray(a) || !Array.isArray(b) || (path && typeof a[0] === 'string')) return [path, a, b]
  const index = a.findIndex((each, at) => !isDeepStrictEqual(each, b[at]))
  const at = index < 0 ? a.length : index
  return firstDifference(a[at], b[at], `${path}[${at}]`)
}

function shown(value: unknown): string {
  const text = JSON.stringify(value)?.slice(0, SHOWN_CHARACTERS_MAX) ?? 'nothing'
  return text.replace(/[\x7f-\xff]/g, (byte) => `\\u00${byte.charCodeAt(0).toString(16)}`)
}
