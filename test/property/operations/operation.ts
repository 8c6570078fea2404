import fc from 'fast-check'
import { type Database, type ErrorCode, MoraineError } from '../../../src/index.js'
import type { Bus } from '../../../src/platform/ports.js'
import type { History, Interval } from '../model/history.js'
import type { Replica } from '../model/replica.js'
import { ROWS, type RowState, TABLES, type TableRow } from '../model/rows.js'
import type { Setting } from '../model/setting.js'
import type { Cluster } from '../world/cluster.js'
import { isExcused } from '../world/excuses.js'
import { currentWorld } from '../world/simulate.js'
import { Violation } from '../world/world.js'
import type { KnownSnapshot } from './history.js'

export interface Context {
  readonly cluster: Cluster
  readonly db: Database
  /** The client's own, for calls that `db` does not make. */
  readonly bus: Bus
  readonly history: History
  readonly authorizations: Setting<readonly string[]>
  readonly properties: Map<string, Setting<string | undefined>>
  readonly snapshots: KnownSnapshot[]
  /** Of the first table. There are none if it keeps no changes. */
  readonly replicas: Replica[]
  /** Waits on the client's own clock. */
  sleep(durationMs: number): Promise<void>
}

/** One kind of step in a script: how to draw it, how to run it, and what the model makes of it. */
export interface Operation<Arguments> {
  readonly name: string
  /** How often it is drawn, relative to the others. */
  readonly weight: number
  /** They must survive JSON. */
  readonly arguments: fc.Arbitrary<Arguments>
  /** Record an effect before making the call: the client may crash and never return. */
  run(context: Context, args: Arguments): Promise<void> | void
}

export function operation<Arguments>(definition: Operation<Arguments>): Operation<unknown> {
  return definition
}

/** Mostly the first, so that steps meet. */
export const anyTable = fc.constantFrom(TABLES[0]!, TABLES[0]!, TABLES[0]!, ...TABLES)
export const anyRow = fc.constantFrom(...ROWS)

/**
 * Gives the error if it is among `refusals`, or if a fault of this run excuses it. After an excused error the call may or
 * may not take effect. Any other error is a violation.
 */
export async function attempt(
  call: Promise<unknown>,
  refusals: readonly ErrorCode[],
): Promise<MoraineError | undefined> {
  try {
    await call
    return undefined
  } catch (error) {
    if (error instanceof MoraineError && (refusals.includes(error.code) || isExcused(error, currentWorld().harms)))
      return error
    if (error instanceof Violation) throw error
    throw new Violation(
      'unexpected error',
      error instanceof MoraineError ? `${error.code} ${error.message}` : `${error}`,
    )
  }
}

/** Like `attempt`, and ends the interval accordingly. A refusal promises that nothing happened. */
export async function conclude(
  { history }: Context,
  interval: Interval,
  call: Promise<unknown>,
  refusals: readonly ErrorCode[],
): Promise<MoraineError | undefined> {
  const error = await attempt(call, refusals)
  if (!error) history.conclude(interval, 'happened')
  else if (refusals.includes(error.code)) history.conclude(interval, 'never')
  return error
}

/** Begins an event that takes effect in each row at a moment of its own. `apply` must give a new object. */
export function beginOnRows(
  { history }: Context,
  what: string,
  apply: (state: RowState, row: string) => RowState | undefined,
  rows: readonly string[] = ROWS,
): Interval {
  const interval = history.begin()
  for (const row of rows) history.add(row, { what, interval, apply: (state) => apply(state, row) })
  return interval
}

/** An `apply` for an event that needs the table to exist. */
export function inTable(table: string, change: (row: TableRow) => TableRow | undefined) {
  return (state: RowState): RowState | undefined => state[table] && { ...state, [table]: change(state[table]) }
}

/** Holds the store to its word if it said that the table does not exist. */
export function noteIfMissing({ history }: Context, table: string, start: number, error?: MoraineError): void {
  if (error?.code === 'TABLE_NOT_FOUND') history.observeMissing(table, `${table} is missing`, start)
}
