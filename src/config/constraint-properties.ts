// Constraints as table properties: `table.constraint.NUMBER` = `CLASS`.
import type { Properties } from '../base/codec.js'
import { invalidArgument } from '../base/errors.js'

export const CONSTRAINT_PREFIX = 'table.constraint.'
export const KEY_SIZE_CONSTRAINT = 'org.apache.accumulo.core.constraints.DefaultKeySizeConstraint'
export const VISIBILITY_CONSTRAINT = 'org.apache.accumulo.core.security.VisibilityConstraint'

/** What every new table gets. */
export const DEFAULT_CONSTRAINTS: Properties = { [`${CONSTRAINT_PREFIX}1`]: KEY_SIZE_CONSTRAINT }

const NAME = /^table\.constraint\.(0|[1-9]\d{0,8})$/

export interface ConstraintSetting {
  readonly number: number
  readonly className: string
}

/** By number. */
export function constraintsOf(properties: Properties): ConstraintSetting[] {
  return Object.entries(properties)
    .flatMap(([name, className]) => (NAME.test(name) ? [{ number: Number(NAME.exec(name)![1]), className }] : []))
    .sort((a, b) => a.number - b.number)
}

export function checkConstraintProperty(name: string): void {
  if (!NAME.test(name)) throw invalidArgument(`${name} must be ${CONSTRAINT_PREFIX}NUMBER`)
}
