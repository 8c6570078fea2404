import * as Schema from 'effect/Schema'
import { PropertyTarget } from './directory-calls.js'
import { defineContract } from './operations.js'

/** The master picks the number, so that two clients cannot take the same one. */
export const addConstraint = defineContract(
  'addConstraint',
  Schema.Struct({ target: PropertyTarget, className: Schema.String }),
)
