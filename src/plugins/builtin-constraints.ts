import { KEY_SIZE_CONSTRAINT, VISIBILITY_CONSTRAINT } from '../config/constraint-properties.js'
import { Authorizations } from '../data/authorizations.js'
import { type CellBatch, type Field, Slot } from '../data/cell-batch.js'
import { LabelCache } from '../data/label-cache.js'
import { evaluateLabel } from '../data/label-grammar.js'
import type { Violation } from './api.js'

const KEY_BYTES_MAX: number = 1024 * 1024
const EXAMPLES = 'org.apache.accumulo.examples.simple.constraints'
const NONE: readonly Violation[] = []

export interface WriteCircumstances {
  readonly authorizations: readonly Buffer[]
  /** The server's `tserver.memory.maps.max`. */
  readonly memoryBytes: number
}

/** Judges the mutation whose cells are `start` up to `end`. They lie side by side in the batch's bytes. */
export type MutationCheck = (cells: CellBatch, start: number, end: number) => readonly Violation[]

interface BuiltInConstraint {
  readonly className: string
  readonly aliases: readonly string[]
  /** Called once for each write. */
  create(circumstances: WriteCircumstances): MutationCheck
}

function mutationBytes({ index }: CellBatch, start: number, end: number): number {
  return index[(end - 1) * Slot.Count + Slot.End]! - index[start * Slot.Count]!
}

function anyCell(start: number, end: number, matches: (cell: number) => boolean): boolean {
  for (let cell = start; cell < end; cell++) if (matches(cell)) return true
  return false
}

function fieldCheck(unwanted: RegExp, rules: ReadonlyArray<readonly [Field, string]>): MutationCheck {
  return (cells, start, end) =>
    rules.flatMap(([field, description], at) =>
      anyCell(start, end, (cell) => unwanted.test(cells.text(cell, field, 'latin1')))
        ? [{ code: at + 1, description }]
        : [],
    )
}

const checkKeySize: MutationCheck = (cells, start, end) => {
  if (mutationBytes(cells, start, end) <= KEY_BYTES_MAX) return NONE
  const isLarge = (cell: number): boolean => cells.cellBytes(cell) - cells.fieldLength(cell, Slot.Value) > KEY_BYTES_MAX
  return anyCell(start, end, isLarge) ? [{ code: 1, description: 'Key was larger than 1MB' }] : NONE
}

const BUILT_IN: readonly BuiltInConstraint[] = [
  {
    className: KEY_SIZE_CONSTRAINT,
    aliases: ['keysize', 'org.apache.accumulo.core.data.constraints.DefaultKeySizeConstraint'],
    create: () => checkKeySize,
  },
  {
    className: VISIBILITY_CONSTRAINT,
    aliases: [
      'visibility',
      'org.apache.accumulo.core.constraints.VisibilityConstraint',
      'org.apache.accumulo.core.data.constraints.VisibilityConstraint',
    ],
    // Its code 1 never arises: a label that does not parse is refused before any constraint runs.
    create({ authorizations }) {
      const held = new Authorizations(authorizations)
      const labels = new LabelCache((label) => evaluateLabel(label, held))
      return (cells, start, end) =>
        anyCell(start, end, (cell) => !labels.verdict(cells, cell))
          ? [{ code: 2, description: 'User does not have authorization on column visibility' }]
          : NONE
    },
  },
  {
    className: `${EXAMPLES}.AlphaNumKeyConstraint`,
    aliases: ['alphanum'],
    create: () =>
      fieldCheck(/[^a-zA-Z0-9]/, [
        [Slot.Row, 'Row was not alpha numeric'],
        [Slot.Family, 'Column family was not alpha numeric'],
        [Slot.Qualifier, 'Column qualifier was not alpha numeric'],
      ]),
  },
  {
    className: `${EXAMPLES}.NumericValueConstraint`,
    aliases: ['numeric'],
    create: () => fieldCheck(/\D/, [[Slot.Value, 'Value is not numeric']]),
  },
  {
    className: `${EXAMPLES}.MaxMutationSize`,
    aliases: ['mutationsize'],
    create({ memoryBytes }) {
      const limit = Math.floor(memoryBytes / 256)
      const tooLarge = [{ code: 0, description: `The mutation has ${limit} bytes or more` }]
      return (cells, start, end) => (mutationBytes(cells, start, end) >= limit ? tooLarge : NONE)
    },
  },
]

export const BUILT_IN_CONSTRAINTS: ReadonlyMap<string, BuiltInConstraint> = new Map(
  BUILT_IN.flatMap((constraint) => {
    const { className, aliases } = constraint
    return [className, className.split('.').at(-1)!, ...aliases].map((name) => [name, constraint] as const)
  }),
)

/** One spelling for all the names of a class. */
export function fullConstraintName(className: string): string {
  return BUILT_IN_CONSTRAINTS.get(className)?.className ?? className
}
