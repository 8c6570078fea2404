import { invalidArgument, messageOf } from '../base/errors.js'
import { CellBatch } from '../data/cell-batch.js'
import { BUILT_IN_ITERATORS } from './builtin/index.js'
import type { IteratorDefinition } from './definition.js'
import type { IteratorEnvironment, IteratorSetting } from './iterator.js'
import { BatchIterator } from './sources.js'

const BY_NAME: ReadonlyMap<string, IteratorDefinition> = new Map(
  BUILT_IN_ITERATORS.flatMap((definition) => {
    const { className, shortName, aliases = [] } = definition
    return [className, className.split('.').at(-1)!, className.split(/[.$]/).at(-1)!, shortName, ...aliases].map(
      (name) => [name, definition] as const,
    )
  }),
)

const CHECK_ENVIRONMENT: IteratorEnvironment = { scope: 'scan', fullCompaction: false, now: 0, pace: () => undefined }

/** A plug-in's class has a package, as in `acme.Max`, so no short name can ever collide with one. */
export function isPluginName(className: string): boolean {
  return className.length <= 200 && /^[\w$-]+(\.[\w$-]+)+$/.test(className) && !BY_NAME.has(className)
}

/** By Accumulo's class name, with or without its package, or by short name. Throws INVALID_ARGUMENT if unknown. */
export function iteratorDefinition(className: string): IteratorDefinition {
  const definition = BY_NAME.get(className)
  if (definition) return definition
  const known = BUILT_IN_ITERATORS.map(({ shortName }) => shortName).join(', ')
  throw invalidArgument(`There is no iterator class ${JSON.stringify(className)}; the short names are ${known}`)
}

/** The names of the options that a built-in class reads. Undefined for any other class, or if they may have any name. */
export function optionNamesOf(className: string): string[] | undefined {
  const definition = BY_NAME.get(className)
  return definition?.freeOptions ? undefined : definition?.options.map(({ name }) => name)
}

/**
 * Throws INVALID_ARGUMENT unless the setting can run. An unknown option is refused here, though a stack ignores it.
 * A plug-in's options are checked only where it has been `loaded`, which is on the server.
 */
export function checkIterator(
  { name, priority, className, options }: IteratorSetting,
  loaded?: IteratorDefinition,
): void {
  try {
    if (name === '' || name.includes('.')) throw invalidArgument('Its name must not be empty or hold a dot')
    if (priority !== (priority | 0) || priority < 1) {
      throw invalidArgument(`Its priority must be a whole number from 1 to 2147483647, not ${priority}`)
    }
    const definition = isPluginName(className) ? loaded : iteratorDefinition(className)
    const known = definition?.freeOptions ? undefined : definition?.options.map((option) => option.name)
    for (const [option, value] of Object.entries(options)) {
      if (known && !known.includes(option)) {
        throw invalidArgument(`There is no option ${JSON.stringify(option)}; the options are ${known.join(', ')}`)
      }
      if (typeof value !== 'string') throw invalidArgument(`The option ${option} must be given as a string`)
    }
    definition?.create(() => new BatchIterator(CellBatch.EMPTY), options, CHECK_ENVIRONMENT)
  } catch (error) {
    throw invalidArgument(`Iterator ${JSON.stringify(name)}: ${messageOf(error)}`)
  }
}
