import { invalidArgument, isTransient, messageOf } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import type { Configuration } from '../config/configuration.js'
import { cellsOf } from '../data/cell.js'
import { type CellBatch, Flag } from '../data/cell-batch.js'
import { isPluginName } from '../iterators/registry.js'
import type { Clock } from '../platform/ports.js'
import type { ConstraintSpec, Violation } from './api.js'
import { BUILT_IN_CONSTRAINTS, type MutationCheck, type WriteCircumstances } from './builtin-constraints.js'
import type { PluginLibrary } from './library.js'

const CANNOT_LOAD = -1
const THREW = -2
const SLICE_MS = 5
/** Violations are logged, and remembered for a resend. */
const DESCRIPTION_LENGTH_MAX = 256
const VIOLATIONS_PER_CONSTRAINT_MAX = 16

type NamedViolation = Violation & { readonly constraint: string }

/** Undefined for a mutation that every constraint accepts. */
export type Judge = (cells: CellBatch, start: number, end: number) => NamedViolation[] | undefined

/** Throws INVALID_ARGUMENT if there is no such constraint. */
export async function loadConstraint(
  plugins: PluginLibrary,
  className: string,
  table: Configuration,
): Promise<(circumstances: WriteCircumstances) => MutationCheck> {
  const builtIn = BUILT_IN_CONSTRAINTS.get(className)
  if (builtIn) return builtIn.create
  if (!isPluginName(className)) {
    const hint = didYouMean(className, BUILT_IN_CONSTRAINTS.keys())
    throw invalidArgument(`There is no constraint class ${JSON.stringify(className)}.${hint}`)
  }
  const { spec } = await plugins.load(['constraint'], className, table)
  return ({ authorizations }) =>
    underGuard(
      (cells, start, end) => askPlugin(spec, cells.slice(start, end), authorizations),
      (work) => plugins.call(className, table, work),
      plugins.clock,
    )
}

function askPlugin(spec: ConstraintSpec, mutation: CellBatch, authorizations: readonly Buffer[]): readonly Violation[] {
  try {
    const found = spec.check(cellsOf(mutation), { authorizations })
    if (!Array.isArray(found) || !found.every((each) => Number.isSafeInteger(each?.code) && each.code >= 0))
      throw invalidArgument('check must give a list of violations, each with a code from 0 up')
    return found.slice(0, VIOLATIONS_PER_CONSTRAINT_MAX)
  } catch (error) {
    return failure(error)
  }
}

function failure(error: unknown): Violation[] {
  return [{ code: THREW, description: `The constraint failed: ${messageOf(error)}` }]
}

/**
 * A call that can be stopped costs as much as a hundred checks. So while the mutations of a batch are asked for in order,
 * each such call also checks those that follow: twice as many each time, for a slice of time at most.
 */
function underGuard(check: MutationCheck, guarded: (work: () => void) => void, clock: Clock): MutationCheck {
  const results = new Map<number, readonly Violation[]>()
  let last: { readonly cells: CellBatch; readonly end: number; readonly count: number } | undefined
  return (cells, start, end) => {
    const known = last?.cells === cells ? results.get(start) : undefined
    if (known) return known
    const count = last?.cells === cells && last.end === start ? 2 * last.count : 1
    results.clear()
    try {
      guarded(() => {
        const endsAt = clock.monotonic() + SLICE_MS
        for (let from = start, to = end; from < cells.count; from = to++) {
          while (from > start && to < cells.count && !cells.has(to, Flag.StartsMutation)) to++
          results.set(from, check(cells, from, to))
          last = { cells, end: to, count }
          if (results.size >= count || clock.monotonic() >= endsAt) break
        }
      })
    } catch (error) {
      if (isTransient(error)) throw error
      if (!results.has(start)) return failure(error)
    }
    return results.get(start)!
  }
}

/** A table's constraints, ready for one write. */
export async function judgeOf(
  plugins: PluginLibrary,
  table: Configuration,
  authorizations: readonly Buffer[],
): Promise<Judge> {
  const circumstances = { authorizations, memoryBytes: table.get('tserver.memory.maps.max') }
  const checks: Array<{ constraint: string; check: MutationCheck }> = []
  for (const { className: constraint } of table.constraints()) {
    try {
      checks.push({ constraint, check: (await loadConstraint(plugins, constraint, table))(circumstances) })
    } catch (error) {
      if (isTransient(error)) throw error
      const broken = [{ code: CANNOT_LOAD, description: `No write is accepted. ${messageOf(error)}` }]
      checks.push({ constraint, check: () => broken })
    }
  }
  return (cells, start, end) => {
    let violations: NamedViolation[] | undefined
    for (const { constraint, check } of checks) {
      for (const { code, description } of check(cells, start, end)) {
        violations ??= []
        violations.push({ constraint, code, description: String(description).slice(0, DESCRIPTION_LENGTH_MAX) })
      }
    }
    return violations
  }
}
