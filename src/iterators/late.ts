import type { Range } from '../data/range.js'
import type { IteratorDefinition } from './definition.js'
import type { CellIterator, FamilySelection } from './iterator.js'

/** Stands in for a class that has yet to be loaded, which happens at the first read. All copies share one version. */
export function loadedLate(load: () => Promise<IteratorDefinition>): Pick<IteratorDefinition, 'create'> {
  let definition: Promise<IteratorDefinition> | undefined
  return {
    create(source, options, environment) {
      let iterator: CellIterator | undefined
      let sought: readonly [Range, FamilySelection] | undefined
      return {
        seek(range, families): void {
          sought = [range, families]
        },
        async nextBatch() {
          definition ??= load()
          iterator ??= (await definition).create(source, options, environment)
          if (sought) iterator.seek(...sought)
          sought = undefined
          return iterator.nextBatch()
        },
      }
    },
  }
}
