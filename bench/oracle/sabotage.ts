// Shows that the comparison can fail: each fault is put between the operations and Moraine, and must be noticed.
import { type Bench, compare, Difference } from './compare.js'
import { AUTHORIZATIONS } from './draw.js'
import type { Operation, System } from './operations.js'
import { tableOperations } from './tables.js'

/** Its table meets every fault below. */
const SEED = 1

const FAULTS: Readonly<Record<string, (operation: Operation) => Operation>> = {
  'deletes miss': (operation) => {
    if (operation.op !== 'write') return operation
    const mutations = operation.mutations.map(({ row, updates }) => ({
      row,
      updates: updates.map((update) => (update.value === undefined ? { ...update, qualifier: 'elsewhere' } : update)),
    }))
    return { ...operation, mutations }
  },
  'labels hide nothing': (operation) =>
    operation.op === 'scan' ? { ...operation, authorizations: AUTHORIZATIONS } : operation,
  'iterators do not run': (operation) => (operation.op === 'scan' ? { ...operation, iterators: [] } : operation),
  'conditions are not checked': (operation) =>
    operation.op === 'writeIf'
      ? { ...operation, conditions: [{ family: 'absent', qualifier: '', visibility: '', iterators: [] }] }
      : operation,
}

export async function checkSabotage(bench: Bench): Promise<string[]> {
  const results = await compare(bench, tableOperations(SEED, bench.name))
  for (const [at, [name, fault]] of Object.entries(FAULTS).entries()) {
    const answers = results.values()
    const accumulo: System = async () => answers.next().value
    const moraine: System = (operation) => bench.moraine(fault(operation))
    try {
      await compare({ accumulo, moraine }, tableOperations(SEED, `${bench.name}_${at}`))
    } catch (error) {
      if (error instanceof Difference) continue
      throw error
    }
    throw new Error(`The comparison did not notice that ${name}`)
  }
  return Object.keys(FAULTS).map(() => 'faults noticed')
}
