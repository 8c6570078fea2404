import { invalidArgument } from '../../base/errors.js'
import * as is from '../../base/value-checks.js'
import type { Cell } from '../../data/cell.js'
import { Range } from '../../data/range.js'
import { intervalOfRange, type RowInterval } from '../../data/row-interval.js'
import type { ScanPlan } from '../../routing/scan-cursor.js'
import { CALL } from '../option-checks.js'
import { SCAN_RULES, type ScanOptions, SELECTION, toSelection } from '../scan-options.js'
import { parseCursor } from './cursor.js'

/** One mutation, as it was applied. */
export interface RowChange {
  readonly kind: 'mutation'
  readonly row: Buffer
  /** Those that the reader asked for and may see, in the order written. A delete marker has `deleted`. */
  readonly cells: Cell[]
  /** Give it as `from` to go on with the next change. */
  readonly cursor: string
}

/** The rows of a range were deleted, or got cells from a bulk import, or the whole table was deleted. */
export interface RangeChange {
  readonly kind: 'deleteRows' | 'import' | 'deleteTable'
  readonly row: undefined
  /** Always empty. */
  readonly cells: Cell[]
  /** One operation gives an event for each tablet, with that tablet's part of its range. */
  readonly range: Range
  readonly cursor: string
}

export type Change = RowChange | RangeChange

export interface ChangeOptions extends Pick<ScanOptions, 'columns' | 'authorizations' | 'signal'> {
  /** 'now' (the default), 'start' for the oldest change that is kept, or the cursor of a change or a snapshot. */
  readonly from?: string | undefined
  /** True (the default) waits for new changes. False ends once it has caught up. */
  readonly follow?: boolean | undefined
  /** Whole rows. Default: those of the cursor, or else all. */
  readonly range?: Range | readonly Range[] | undefined
  /** How long a tablet may be out of reach. Default: the database's. */
  readonly timeoutMs?: number | undefined
}

export interface ChangePlan extends Pick<ScanPlan, 'columns' | 'authorizations'> {
  readonly table: string
  readonly from: string
  readonly follow: boolean
  readonly rows: readonly RowInterval[] | undefined
  readonly timeoutMs: number
}

export const CHANGES: is.Fields<ChangeOptions> = {
  from: is.text,
  follow: is.flag,
  range: SELECTION.range,
  columns: SELECTION.columns,
  authorizations: SELECTION.authorizations,
  timeoutMs: is.positive,
  ...CALL,
}

export const CHANGES_RULES: is.ShapeRules = {
  hints: {
    ...SCAN_RULES.hints,
    ...Object.fromEntries(['cursor', 'since', 'start', 'after'].map((name) => [name, 'Did you mean "from"?'])),
    snapshot: 'Give from: await db.snapshots.cursor(name).',
    filter: 'A feed runs no iterators.',
  },
}

/** It shares nothing with the options. */
export function toChangePlan(table: string, options: ChangeOptions, timeoutMs: number): ChangePlan {
  const { from = 'now', follow = true, range } = options
  if (from !== 'now' && from !== 'start') parseCursor(from)
  const rows = range && Range.merge([range].flat()).map(intervalOfRange)
  if (rows && !rows.every((each) => each !== undefined))
    throw invalidArgument('The range of a change feed must hold whole rows. To choose columns, give columns')
  return { table, from, follow, rows, ...toSelection(options), timeoutMs: options.timeoutMs ?? timeoutMs }
}
