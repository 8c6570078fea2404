import type { MoraineError } from '../base/errors.js'
import { misconfigured } from '../platform/cluster/settings.js'
import type { Configuration } from './configuration.js'
import type { PropertyName, PropertyValue } from './properties.js'
import { variableOf } from './site-file.js'

/** The value of a text or a list that must not be empty. */
export function required<Name extends PropertyName>(configuration: Configuration, name: Name): PropertyValue<Name> {
  const value = configuration.get(name)
  if (String(value) === '') throw notSet(name)
  return value
}

export function notSet(name: PropertyName): MoraineError {
  return misconfigured(`${name} is not set. Put it in the settings file, or set ${variableOf(name)}.`)
}
