import type { Properties } from '../base/codec.js'
import { checkProperty, type PropertyLevel } from '../config/check-property.js'
import { Configuration } from '../config/configuration.js'
import { ITERATOR_SCOPES } from '../config/iterator-properties.js'
import { isPluginName, iteratorDefinition } from '../iterators/registry.js'

/** What needs a plug-in, or the settings that are already there, is left to check-plugins.ts. */
export function checkSettings(properties: Properties, level: PropertyLevel): void {
  for (const [name, value] of Object.entries(properties)) checkProperty(name, value, level)
  const configuration = new Configuration(properties)
  for (const scope of ITERATOR_SCOPES) {
    for (const { className } of configuration.iterators(scope))
      if (!isPluginName(className)) iteratorDefinition(className)
  }
}
