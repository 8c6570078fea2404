import type { Properties } from '../base/codec.js'
import { invalidArgument } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import { CONSTRAINT_PREFIX, checkConstraintProperty } from './constraint-properties.js'
import { decodeFamilies, GROUP_PREFIX } from './group-properties.js'
import { INAPPLICABLE_REASONS } from './inapplicable.js'
import { checkIteratorProperty, ITERATOR_PREFIX } from './iterator-properties.js'
import {
  CONTEXT_PREFIX,
  isPropertyName,
  isSiteOnly,
  PROPERTIES,
  QUOTA_PREFIX,
  READER_PREFIX,
  STRATEGY_OPTION_PREFIX,
  whyInapplicable,
} from './properties.js'

export type PropertyLevel = 'site' | 'system' | 'namespace' | 'table' | 'user'

/** Throws unless the property exists, may be set at that level, and the value fits its type. */
export function checkProperty(name: string, value: string, level: PropertyLevel): void {
  if (name.startsWith(QUOTA_PREFIX)) {
    if (level !== 'user' && level !== 'namespace') throw invalidArgument(`${name} is set on a user or on a namespace`)
  } else if (level === 'user') {
    throw invalidArgument(`${name} is not a quota, and a user has no other properties${suggestionFor(name)}`)
  } else if ((level === 'table' || level === 'namespace') && !name.startsWith('table.')) {
    throw invalidArgument(`${name} is not a table property${suggestionFor(name)}`)
  }
  if (level === 'system' && isSiteOnly(name)) {
    throw invalidArgument(`${name} can only be set in the site file`)
  }
  if (name.startsWith(ITERATOR_PREFIX)) checkIteratorProperty(name, value)
  else if (name.startsWith(GROUP_PREFIX)) decodeFamilies(value)
  else if (name.startsWith(CONSTRAINT_PREFIX)) checkConstraintProperty(name)
  else if (!isPropertyName(name)) {
    const isFreeText = [CONTEXT_PREFIX, STRATEGY_OPTION_PREFIX, READER_PREFIX].some(
      (prefix) => name.startsWith(prefix) && name !== prefix,
    )
    if (!isFreeText && !whyInapplicable(name))
      throw invalidArgument(`There is no property ${name}${suggestionFor(name)}`)
  } else if (PROPERTIES[name].type.parse(value) === undefined) {
    throw invalidArgument(`${name} must be ${PROPERTIES[name].type.expected}, not "${value}"`)
  }
}

/** A line for each of these that is accepted but has no effect. */
export function propertyWarnings(properties: Properties): string[] {
  return Object.keys(properties).flatMap((name) => {
    const reason = whyInapplicable(name)
    return reason ? [`${name} has no effect. ${reason}.`] : []
  })
}

function suggestionFor(name: string): string {
  const known = [...Object.keys(PROPERTIES), ...INAPPLICABLE_REASONS.keys()]
  const hint = known.includes(name) ? '' : didYouMean(name, known)
  return hint && `.${hint}`
}
