import { type CellBatch, Flag } from './cell-batch.js'

/** The first cell of each mutation in a batch on the write path, and last the batch's count. */
export function mutationStarts(batch: CellBatch): number[] {
  const starts: number[] = []
  for (let cell = 0; cell < batch.count; cell++) if (batch.has(cell, Flag.StartsMutation)) starts.push(cell)
  starts.push(batch.count)
  return starts
}

/** The cells of the listed mutations, which are in rising order. Shares the bytes. */
export function selectMutations(batch: CellBatch, starts: readonly number[], mutations: readonly number[]): CellBatch {
  if (mutations.length === starts.length - 1) return batch
  const cells: number[] = []
  for (const mutation of mutations) {
    for (let cell = starts[mutation]!; cell < starts[mutation + 1]!; cell++) cells.push(cell)
  }
  return batch.select(cells)
}
