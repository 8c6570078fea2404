import { invalidArgument } from '../../base/errors.js'
import { BatchBuilder } from '../../data/batch-builder.js'
import { type BytesLike, EMPTY } from '../../data/bytes.js'
import { compareKeys } from '../../data/cell-batch.js'
import type { Key } from '../../data/key.js'
import { checkLabels } from '../../data/visibility.js'
import { CellView } from '../cell-view.js'
import { type IteratorDefinition, type IteratorOptions, readOption } from '../definition.js'
import type { IteratorEnvironment } from '../iterator.js'
import { selectVisible } from '../selection.js'
import { aroundMarkers, clipped, overAllFamilies } from './generated.js'
import { checkBuffer, type GroupDepth, type GroupReader, grouped, sameGroup, wholeGroups } from './groups.js'
import { byteSize, parseAuthorizations } from './options.js'

type Transform = (cell: CellView, emit: (key: Key, value: BytesLike) => void) => void

export interface TransformerDefinition extends Omit<IteratorDefinition, 'create'> {
  /** The last field that a new key shares with the cell it came from. Cells that share it are sorted again in memory. */
  readonly keeps: GroupDepth
  /** Emits any number of cells in the place of one. */
  transformer(options: IteratorOptions, environment: IteratorEnvironment): Transform
}

const BUFFER_BYTES_DEFAULT = 10_000_000

/** A seek's range and families apply to the new keys. Adds the options `authorizations` and `maxBufferSize`. */
export function defineTransformer({ keeps, transformer, ...described }: TransformerDefinition): IteratorDefinition {
  return {
    ...described,
    options: [
      { name: 'authorizations', help: 'a scan hides new keys whose labels these do not satisfy' },
      { name: 'maxBufferSize', help: `the most to sort in memory, default ${BUFFER_BYTES_DEFAULT}` },
      ...described.options,
    ],
    create(source, options, environment) {
      const bytesMax = readOption(options, 'maxBufferSize', byteSize, BUFFER_BYTES_DEFAULT)
      const held = options.authorizations ? parseAuthorizations(options.authorizations) : undefined
      const transform = transformer(options, environment)
      return aroundMarkers(source, environment, (live) => {
        const sorted = grouped(live(), keeps, () => sorter(transform, keeps, bytesMax))
        const selected = overAllFamilies(clipped(sorted, (range) => wholeGroups(range, keeps)))
        return held && environment.scope === 'scan' ? selectVisible(selected, held, EMPTY) : selected
      })
    },
  }
}

function sorter(transform: Transform, depth: GroupDepth, bytesMax: number): GroupReader {
  const view = new CellView()
  let buffer = new BatchBuilder()
  const emit = (key: Key, value: BytesLike): void => {
    if (key.deleted) throw invalidArgument('A transformer cannot emit a delete marker')
    buffer.addKey(key, value)
    checkBuffer(buffer, depth, bytesMax)
  }
  return {
    add(part): void {
      for (let cell = 0; cell < part.count; cell++) transform(view.moveTo(part, cell), emit)
    },
    close(first, output): void {
      const cells = buffer.build()
      buffer = new BatchBuilder()
      checkLabels(cells)
      const order = Array.from({ length: cells.count }, (_, cell) => cell)
      if (!order.every((cell) => sameGroup(first, 0, cells, cell, depth)))
        throw invalidArgument(`A new key must keep every field up to the ${depth}`)
      for (const cell of order.sort((a, b) => compareKeys(cells, a, cells, b))) output.addCell(cells, cell)
    },
  }
}
