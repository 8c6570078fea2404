import { Flag } from '../data/cell-batch.js'
import { blamingCell, TOLERANT_OPTION } from './bad-cells.js'
import { CellView } from './cell-view.js'
import { booleanOption, type IteratorDefinition, type IteratorOptions } from './definition.js'
import type { IteratorEnvironment } from './iterator.js'
import { keeping, layer } from './layer.js'

export interface FilterDefinition extends Omit<IteratorDefinition, 'create'> {
  /** The verdict must depend on the cell alone, since a scan may resume anywhere. */
  predicate(options: IteratorOptions, environment: IteratorEnvironment): (cell: CellView) => boolean
}

/** Adds the option `negate`. Delete markers always pass: dropping one would bring back what it hides. */
export function defineFilter({ predicate, ...described }: FilterDefinition): IteratorDefinition {
  return {
    ...described,
    kind: 'filter',
    options: [{ name: 'negate', help: 'true keeps what would be dropped, and drops the rest' }, ...described.options],
    create(source, options, environment) {
      const { [TOLERANT_OPTION]: tolerant, ...own } = options
      const accepts = predicate(own, environment)
      const negate = booleanOption(options, 'negate')
      const view = new CellView()
      const stage = keeping((batch, cell) => {
        try {
          return batch.has(cell, Flag.Deleted) || !accepts(view.moveTo(batch, cell)) === negate
        } catch (error) {
          if (tolerant) return true
          throw blamingCell(error, batch, cell, environment)
        }
      })
      return layer(source(), () => stage)
    },
  }
}
