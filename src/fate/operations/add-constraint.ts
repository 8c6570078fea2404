import { invalidArgument } from '../../base/errors.js'
import { CONSTRAINT_PREFIX } from '../../config/constraint-properties.js'
import { fullConstraintName } from '../../plugins/builtin-constraints.js'
import type { ArgumentsOf } from '../../protocol/operations.js'
import * as contracts from '../../protocol/operations.js'
import type { Operation } from '../operation.js'
import { plannedChange } from '../property-steps.js'

export const addConstraint: Operation<ArgumentsOf<typeof contracts.addConstraint>> = plannedChange(
  contracts.addConstraint,
  ({ target, className }, { effective }) => {
    const fullName = fullConstraintName(className)
    const present = effective.constraints()
    const twin = present.find((each) => fullConstraintName(each.className) === fullName)
    if (twin) throw invalidArgument(`The constraint ${fullName} is already there, with number ${twin.number}`)
    // A table's own numbers hide its namespace's, and every table has a number 1.
    let number = target.table === undefined ? 2 : 1
    while (present.some((each) => each.number === number)) number++
    return { set: { [CONSTRAINT_PREFIX + number]: fullName }, remove: [] }
  },
)
