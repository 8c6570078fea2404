import { invalidArgument } from '../base/errors.js'
import { decodeFamilies, GROUP_PREFIX } from './group-properties.js'
import { checkIteratorProperty, ITERATOR_PREFIX } from './iterator-properties.js'
import { isPropertyName, isSiteOnly, PROPERTIES } from './properties.js'

export type PropertyLevel = 'site' | 'system' | 'namespace' | 'table'

/** Throws unless the property exists, may be set at that level, and the value fits its type. */
export function checkProperty(name: string, value: string, level: PropertyLevel): void {
  if ((level === 'table' || level === 'namespace') && !name.startsWith('table.')) {
    throw invalidArgument(`${name} is not a table property`)
  }
  if (level === 'system' && isSiteOnly(name)) {
    throw invalidArgument(`${name} can only be set in the site file`)
  }
  if (name.startsWith(ITERATOR_PREFIX)) checkIteratorProperty(name, value)
  else if (name.startsWith(GROUP_PREFIX)) decodeFamilies(value)
  else if (!isPropertyName(name)) throw invalidArgument(`There is no property ${name}`)
  else if (PROPERTIES[name].type.parse(value) === undefined) {
    throw invalidArgument(`${name} must be ${PROPERTIES[name].type.expected}, not "${value}"`)
  }
}
