import { LRUCache } from 'lru-cache'
import { hasCode, invalidArgument, isTransient, MoraineError, messageOf } from '../base/errors.js'
import { atMost } from '../base/lru.js'
import type { Configuration } from '../config/configuration.js'
import { CONTEXT_PREFIX } from '../config/properties.js'
import { list } from '../config/value-types.js'
import { isPluginName } from '../iterators/registry.js'
import type { IteratorLoader } from '../iterators/stack.js'
import type {
  Clock,
  ModuleLoader,
  PluginLimits,
  PluginModule,
  PluginOutline,
  Telemetry,
  Volume,
} from '../platform/ports.js'
import { within } from '../platform/time.js'
import { ITERATOR_KINDS, type IteratorPlugin, isIteratorKind, type Plugin, type PluginKind } from './api.js'
import { adaptIterator } from './iterator-adapter.js'
import { outlineOf, requirePlugin } from './outline.js'

const EXTENSIONS: readonly string[] = ['.mjs', '.js']
const SOURCE_BYTES_MAX: number = 16 * 1024 * 1024
const LOAD_MS_MAX = 10_000
/** Well within a lease, which cannot be renewed while a plug-in holds the event loop. */
const CALL_MS_MAX = 2000
const SUSPENDED_MS = 20_000
const REMEMBERED_MAX = 1024

interface LibraryPorts {
  readonly clock: Clock
  readonly telemetry?: Telemetry
  readonly volume?: Pick<Volume, 'read' | 'size'>
  readonly modules?: ModuleLoader | undefined
}

interface Place {
  readonly folder: string
  readonly local: boolean
}

interface Found {
  readonly module: PluginModule
  readonly outline: PluginOutline
  /** Absent for an iterator that runs in threads. Its module is never evaluated on the event loop. */
  readonly plugin: Plugin | undefined
}

/** Finds plug-ins by class name, in the places that the operator configured and nowhere else. */
export class PluginLibrary {
  readonly #ports: LibraryPorts
  readonly #recent = new LRUCache<string, { readAt: number; found: Promise<Found> }>(atMost(REMEMBERED_MAX))
  readonly #suspendedUntil = new WeakMap<object, Map<string, number>>()
  #lastStopped: { readonly className: string; readonly at: number } | undefined

  constructor(ports: LibraryPorts) {
    this.#ports = ports
  }

  get clock(): Clock {
    return this.#ports.clock
  }

  /** Throws INVALID_ARGUMENT if it is missing, broken or of another kind. So do `iterators` and `kindOf`. */
  async load<Kind extends Exclude<PluginKind, IteratorPlugin['kind']>>(
    kinds: readonly Kind[],
    className: string,
    configuration: Configuration,
  ): Promise<Plugin<Kind>> {
    return (await this.#ofKind(kinds, className, configuration)).plugin as Plugin<Kind>
  }

  async kindOf(kinds: readonly PluginKind[], className: string, configuration: Configuration): Promise<PluginKind> {
    return (await this.#ofKind(kinds, className, configuration)).outline.kind as PluginKind
  }

  iterators(configuration: Configuration): IteratorLoader {
    return async (className) => {
      const { module, outline, plugin } = await this.#ofKind(ITERATOR_KINDS, className, configuration)
      if (plugin) return adaptIterator(className, plugin as IteratorPlugin)
      // The adapter adds the options that every plug-in of the kind has. Only its `create` would call the code.
      const codeless: object = { kind: outline.kind, spec: { options: outline.options } }
      const described = adaptIterator(className, codeless as IteratorPlugin)
      return { ...described, ...this.#ports.modules!.threads!.iterator(module, limitsOf(configuration)) }
    }
  }

  /**
   * Calls into a plug-in that runs on the event loop. One that has to be stopped is then refused for a while, or each of
   * its calls would stall the server again. That holds only under the same `configuration`, so only for one table.
   */
  call<T>(className: string, configuration: Configuration, work: () => T): T {
    const { clock, modules } = this.#ports
    if (!modules?.guard) return work()
    const timeoutMs = Math.min(CALL_MS_MAX, configuration.get('general.plugins.timeout'))
    const suspended = this.#suspendedUntil.get(configuration)
    const now = clock.monotonic()
    if (now >= (suspended?.get(className) ?? now)) {
      // Were it to hang for several tables in a row, the server would lose its lease.
      if (className === this.#lastStopped?.className && now < this.#lastStopped.at + timeoutMs)
        throw new MoraineError('BUSY', `The plug-in ${className} has just been stopped for another table`)
      const result = modules.guard.within(timeoutMs, work)
      if (result) return result.value
      this.#ports.telemetry?.log('warn', 'A plug-in was stopped', { className, reason: `ran for ${timeoutMs} ms` })
      this.#lastStopped = { className, at: clock.monotonic() }
      this.#suspendedUntil.set(configuration, new Map(suspended).set(className, this.#lastStopped.at + SUSPENDED_MS))
    }
    throw invalidArgument(
      `The plug-in ${className} was stopped after ${timeoutMs} ms, and rests for ${SUSPENDED_MS / 1000} s`,
    )
  }

  async #ofKind(kinds: readonly PluginKind[], className: string, configuration: Configuration): Promise<Found> {
    const found = await this.#recentOrFind(className, configuration)
    const { kind } = found.outline
    if (kinds.some((each) => each === kind)) return found
    throw invalidArgument(`The plug-in ${className} is of the kind ${kind}, not ${kinds.join(' or ')}`)
  }

  /** A failure is not remembered, so a file that was just added or mended is found at once. */
  #recentOrFind(className: string, configuration: Configuration): Promise<Found> {
    const { clock } = this.#ports
    const places = placesOf(configuration)
    const key = JSON.stringify([className, places])
    const known = this.#recent.get(key)
    const readAt = clock.monotonic()
    if (known && readAt - known.readAt < configuration.get('general.plugins.refresh')) return known.found
    const evaluated = this.#find(className, places).then((module) => this.#evaluate(module, configuration))
    const found = within(clock, LOAD_MS_MAX, evaluated, () => {
      throw invalidArgument(`The plug-in ${className} did not load within ${LOAD_MS_MAX / 1000} s`)
    }).catch((error: unknown) => {
      if (known && isTransient(error)) return known.found
      this.#recent.delete(key)
      throw error
    })
    this.#recent.set(key, { readAt, found })
    return found
  }

  /** A module is tried in a thread first, so that one which hangs or exits as it loads never reaches the event loop. */
  async #evaluate(module: PluginModule, configuration: Configuration): Promise<Found> {
    const loader = this.#ports.modules!
    const cannotLoad = (error: unknown): never => {
      if (isTransient(error)) throw error
      throw invalidArgument(`The plug-in ${module.className} cannot be loaded: ${messageOf(error)}`)
    }
    const threads = configuration.get('general.plugins.threads') ? loader.threads : undefined
    const limits = limitsOf(configuration)
    let outline = await threads?.outline(module, limits).catch(cannotLoad)
    let plugin: Plugin | undefined
    if (!outline || !isIteratorKind(outline.kind)) {
      loader.guard?.watch(limits.timeoutMs + CALL_MS_MAX)
      plugin = (await loader.evaluate(module).catch(cannotLoad)) as Plugin
      outline = outlineOf(plugin)
    }
    requirePlugin(module.className, outline)
    return { module, outline, plugin }
  }

  async #find(className: string, places: readonly Place[]): Promise<PluginModule> {
    const loader = this.#ports.modules
    // The name becomes part of a path.
    if (!isPluginName(className)) throw invalidArgument(`There is no class ${JSON.stringify(className)}`)
    for (const { folder, local } of places) {
      for (const extension of EXTENSIONS) {
        const path = `${folder.replace(/\/$/, '')}/${className}${extension}`
        const source = loader && (await (local ? loader.readFile(path) : this.#readVolume(path)))
        if (source !== undefined) return { className, source }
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

function limitsOf(configuration: Configuration): PluginLimits {
  return {
    timeoutMs: configuration.get('general.plugins.timeout'),
    memoryBytesMax: configuration.get('general.plugins.memory.max'),
  }
}
