import { LRUCache } from 'lru-cache'
import { hasCode, invalidArgument, isTransient, MoraineError, messageOf, newerFormat } from '../base/errors.js'
import { atMost } from '../base/lru.js'
import type { Configuration } from '../config/configuration.js'
import { CONTEXT_PREFIX } from '../config/properties.js'
import { list } from '../config/value-types.js'
import { isPluginName } from '../iterators/registry.js'
import type { IteratorLoader } from '../iterators/stack.js'
import type { Clock, ModuleLoader, Volume } from '../platform/ports.js'
import { within } from '../platform/time.js'
import { ITERATOR_KINDS, PLUGIN_VERSION, type Plugin, type PluginKind } from './api.js'
import { adaptIterator } from './iterator-adapter.js'

const EXTENSIONS: readonly string[] = ['.mjs', '.js']
const SOURCE_BYTES_MAX: number = 16 * 1024 * 1024
const LOAD_MS_MAX = 10_000
const REMEMBERED_MAX = 1024

interface LibraryPorts {
  readonly clock: Clock
  readonly volume?: Pick<Volume, 'read' | 'size'>
  readonly modules?: ModuleLoader | undefined
}

interface Place {
  readonly folder: string
  readonly local: boolean
}

/** Finds plug-ins by class name, in the places that the operator configured and nowhere else. */
export class PluginLibrary {
  readonly #ports: LibraryPorts
  readonly #recent = new LRUCache<string, { readAt: number; plugin: Promise<Plugin> }>(atMost(REMEMBERED_MAX))

  constructor(ports: LibraryPorts) {
    this.#ports = ports
  }

  /** Throws INVALID_ARGUMENT if it is missing, broken or of another kind. */
  async load<Kind extends PluginKind>(
    kinds: readonly Kind[],
    className: string,
    configuration: Configuration,
  ): Promise<Plugin<Kind>> {
    const plugin = await this.#recentOrFind(className, configuration)
    if (kinds.some((kind) => kind === plugin.kind)) return plugin as Plugin<Kind>
    throw invalidArgument(`The plug-in ${className} is of the kind ${plugin.kind}, not ${kinds.join(' or ')}`)
  }

  iterators(configuration: Configuration): IteratorLoader {
    return async (className) => adaptIterator(className, await this.load(ITERATOR_KINDS, className, configuration))
  }

  /** A failure is not remembered, so a file that was just added or mended is found at once. */
  #recentOrFind(className: string, configuration: Configuration): Promise<Plugin> {
    const { clock } = this.#ports
    const places = placesOf(configuration)
    const key = JSON.stringify([className, places])
    const known = this.#recent.get(key)
    const readAt = clock.monotonic()
    if (known && readAt - known.readAt < configuration.get('general.plugins.refresh')) return known.plugin
    const plugin = within(clock, LOAD_MS_MAX, this.#find(className, places), () => {
      throw invalidArgument(`The plug-in ${className} did not load within ${LOAD_MS_MAX / 1000} s`)
    }).catch((error: unknown) => {
      if (known && isTransient(error)) return known.plugin
      this.#recent.delete(key)
      throw error
    })
    this.#recent.set(key, { readAt, plugin })
    return plugin
  }

  async #find(className: string, places: readonly Place[]): Promise<Plugin> {
    const loader = this.#ports.modules
    // The name becomes part of a path.
    if (!isPluginName(className)) throw invalidArgument(`There is no class ${JSON.stringify(className)}`)
    for (const { folder, local } of places) {
      for (const extension of EXTENSIONS) {
        const path = `${folder.replace(/\/$/, '')}/${className}${extension}`
        const source = loader && (await (local ? loader.readFile(path) : this.#readVolume(path)))
        if (source === undefined) continue
        const exported = await loader!.evaluate(source).catch((error: unknown) => {
          throw invalidArgument(`The plug-in ${className} cannot be loaded: ${messageOf(error)}`)
        })
        return asPlugin(className, exported)
      }
    }
    const hint =
      places.length > 0
        ? `no plug-in folder holds ${className}.mjs`
        : 'it is not built in, and general.dynamic.classpaths names no plug-in folder'
    throw invalidArgument(`There is no class ${JSON.stringify(className)}: ${hint}`)
  }

  async #readVolume(path: string): Promise<string | undefined> {
    const { volume } = this.#ports
    if (!volume) return undefined
    try {
      const bytes = await volume.size(path)
      if (bytes > SOURCE_BYTES_MAX) throw new MoraineError('TOO_LARGE', `${path} is over ${SOURCE_BYTES_MAX} bytes`)
      return (await volume.read(path, 0, bytes)).toString()
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND')) return undefined
      throw error
    }
  }
}

/** The table's context comes first. */
function placesOf(configuration: Configuration): Place[] {
  const context = configuration.get('table.classpath.context')
  const own = context === '' ? '' : configuration.properties[CONTEXT_PREFIX + context]
  if (own === undefined) throw invalidArgument(`There is no context ${context}: ${CONTEXT_PREFIX}${context} is not set`)
  const either = (folder: string): Place => ({ folder, local: folder.startsWith('/') })
  return [
    ...list.parse(own)!.map(either),
    ...configuration.get('general.dynamic.classpaths').map((folder) => ({ folder, local: true })),
    ...configuration.get('general.vfs.classpaths').map(either),
  ]
}

function asPlugin(className: string, exported: unknown): Plugin {
  const { kind, version, spec } = Object(exported)
  if (version > PLUGIN_VERSION) throw newerFormat(`The plug-in ${className}`, version, PLUGIN_VERSION)
  if (typeof kind === 'string' && version === PLUGIN_VERSION && spec) return exported as Plugin
  throw invalidArgument(`The default export of ${className} must come from a define function of moraine/plugin`)
}
