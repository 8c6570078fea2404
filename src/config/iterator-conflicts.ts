import type { Properties } from '../base/codec.js'
import { invalidArgument } from '../base/errors.js'
import type { IteratorScope, IteratorSetting } from '../iterators/iterator.js'
import { ITERATOR_PREFIX, iteratorsOf } from './iterator-properties.js'

/** The declarations and options of the iterator. */
export function propertiesOfIterator(properties: Properties, name: string, scopes: readonly IteratorScope[]): string[] {
  if (scopes.length === 0) throw invalidArgument('At least one scope must be given')
  const declarations = scopes.map((scope) => `${ITERATOR_PREFIX}${scope}.${name}`)
  return Object.keys(properties).filter((property) =>
    declarations.some((declaration) => property === declaration || property.startsWith(`${declaration}.opt.`)),
  )
}

/** Throws if one of the scopes has an iterator of that name or priority, or options under that name. */
export function checkIteratorConflicts(
  effective: Properties,
  { name, priority }: IteratorSetting,
  scopes: readonly IteratorScope[],
): void {
  for (const scope of scopes) {
    const rival = iteratorsOf(effective, scope).find((other) => other.name === name || other.priority === priority)
    if (!rival) continue
    const shared = rival.name === name ? 'name' : 'priority'
    throw invalidArgument(
      `Iterator ${shared} conflict: the ${scope} scope has ${rival.name} at priority ${rival.priority}`,
    )
  }
  const [stray] = propertiesOfIterator(effective, name, scopes)
  if (stray) throw invalidArgument(`Iterator options conflict: ${stray} is already set`)
}
