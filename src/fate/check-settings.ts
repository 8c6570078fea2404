import type { Properties } from '../base/codec.js'
import { checkProperty, type PropertyLevel } from '../config/check-property.js'
import { Configuration } from '../config/configuration.js'
import { ITERATOR_SCOPES } from '../config/iterator-properties.js'
import { iteratorDefinition } from '../iterators/registry.js'

/** An iterator's options may be set one at a time, so only its class can be checked here. */
export function checkSettings(properties: Properties, level: PropertyLevel): void {
  for (const [name, value] of Object.entries(properties)) checkProperty(name, value, level)
  const configuration = new Configuration(properties)
  for (const scope of ITERATOR_SCOPES) {
    for (const { className } of configuration.iterators(scope)) iteratorDefinition(className)
  }
}
