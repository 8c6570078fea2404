import { invalidArgument } from '../../base/errors.js'
import { checkIteratorConflicts, propertiesOfIterator } from '../../config/iterator-conflicts.js'
import { iteratorProperties } from '../../config/iterator-properties.js'
import { checkIterator } from '../../iterators/registry.js'
import * as contracts from '../../protocol/operations.js'
import type { Operation } from '../operation.js'
import { plannedChange } from '../property-steps.js'

export const attachIterator: Operation<contracts.ArgumentsOf<typeof contracts.attachIterator>> = plannedChange(
  contracts.attachIterator,
  ({ iterator, scopes }, { effective }) => {
    const { name } = iterator
    if (!/^[^.]+$/.test(name)) throw invalidArgument(`An iterator's name cannot be empty or hold a dot: "${name}"`)
    checkIterator(iterator)
    checkIteratorConflicts(effective.properties, iterator, scopes)
    return { set: iteratorProperties(iterator, scopes), remove: [] }
  },
)

export const removeIterator: Operation<contracts.ArgumentsOf<typeof contracts.removeIterator>> = plannedChange(
  contracts.removeIterator,
  ({ name, scopes }, { own }) => ({ set: {}, remove: propertiesOfIterator(own, name, scopes) }),
)
