import type { Properties } from '../../base/codec.js'
import { invalidArgument } from '../../base/errors.js'
import { ITERATOR_PREFIX, iteratorProperties } from '../../config/iterator-properties.js'
import type { IteratorScope } from '../../iterators/iterator.js'
import { checkIterator } from '../../iterators/registry.js'
import * as contracts from '../../protocol/operations.js'
import type { Operation } from '../operation.js'
import { plannedChange } from '../property-steps.js'

/** The declarations and options of the iterator. */
function propertiesOf(properties: Properties, name: string, scopes: readonly IteratorScope[]): string[] {
  if (scopes.length === 0) throw invalidArgument('At least one scope must be given')
  const declarations = scopes.map((scope) => `${ITERATOR_PREFIX}${scope}.${name}`)
  return Object.keys(properties).filter((property) =>
    declarations.some((declaration) => property === declaration || property.startsWith(`${declaration}.opt.`)),
  )
}

export const attachIterator: Operation<contracts.ArgumentsOf<typeof contracts.attachIterator>> = plannedChange(
  contracts.attachIterator,
  ({ iterator, scopes }, { effective }) => {
    const { name, priority } = iterator
    if (!/^[^.]+$/.test(name)) throw invalidArgument(`An iterator's name cannot be empty or hold a dot: "${name}"`)
    checkIterator(iterator)
    for (const scope of scopes) {
      const rival = effective.iterators(scope).find((other) => other.name === name || other.priority === priority)
      if (!rival) continue
      const shared = rival.name === name ? 'name' : 'priority'
      throw invalidArgument(
        `Iterator ${shared} conflict: the ${scope} scope has ${rival.name} at priority ${rival.priority}`,
      )
    }
    const [stray] = propertiesOf(effective.properties, name, scopes)
    if (stray) throw invalidArgument(`Iterator options conflict: ${stray} is already set`)
    return { set: iteratorProperties(iterator, scopes), remove: [] }
  },
)

export const removeIterator: Operation<contracts.ArgumentsOf<typeof contracts.removeIterator>> = plannedChange(
  contracts.removeIterator,
  ({ name, scopes }, { own }) => ({ set: {}, remove: propertiesOf(own, name, scopes) }),
)
