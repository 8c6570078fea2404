import { hasCode } from '../../base/errors.js'
import type { Configuration } from '../../config/configuration.js'
import { BUILT_IN_BALANCERS, DEFAULT_STRATEGY } from '../../config/properties.js'
import { isPluginName, iteratorDefinition } from '../../iterators/registry.js'
import type { Catalog } from '../../metadata/catalog.js'
import { ITERATOR_KINDS, type PluginKind } from '../../plugins/api.js'
import { BUILT_IN_CONSTRAINTS } from '../../plugins/builtin-constraints.js'
import type { PluginLibrary } from '../../plugins/library.js'
import { classKind } from '../../protocol/class-calls.js'
import type { PropertyTarget } from '../../protocol/directory-calls.js'
import { type Handler, handle } from '../../protocol/handler.js'

const SERVER_KINDS: readonly PluginKind[] = [...ITERATOR_KINDS, 'constraint', 'balancer', 'compaction strategy']

function configurationOf(catalog: Catalog, { table, namespace }: PropertyTarget): Configuration {
  if (table !== undefined) return catalog.tableConfiguration(catalog.tableNamed(table).id)
  if (namespace === undefined) return catalog.configuration
  return catalog.namespaceConfiguration(catalog.namespaceNamed(namespace).id)
}

async function kindOf(plugins: PluginLibrary, className: string, configuration: Configuration): Promise<PluginKind> {
  if (BUILT_IN_CONSTRAINTS.has(className)) return 'constraint'
  if (BUILT_IN_BALANCERS.includes(className)) return 'balancer'
  if (className === DEFAULT_STRATEGY) return 'compaction strategy'
  if (!isPluginName(className)) return iteratorDefinition(className).kind ?? 'iterator'
  return plugins.kindOf(SERVER_KINDS, className, configuration)
}

export function classHandler(plugins: PluginLibrary): Handler {
  return handle(classKind, async ({ target, className }, { caller }) => {
    const configuration = configurationOf(caller.catalog, target)
    try {
      return { kind: await kindOf(plugins, className, configuration) }
    } catch (error) {
      if (hasCode(error, 'INVALID_ARGUMENT')) return {}
      throw error
    }
  })
}
