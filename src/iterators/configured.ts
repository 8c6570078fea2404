// Runs the iterators that users configure, and says which one is to blame when a stack fails.
import { MoraineError, messageOf } from '../base/errors.js'
import type { CellBatch } from '../data/cell-batch.js'
import type { IteratorDefinition } from './definition.js'
import type { CellIterator, CellSource, IteratorEnvironment, IteratorSetting } from './iterator.js'

type Rethrow = (error: unknown) => never

/**
 * Lowest priority first; at equal priority, the one listed first. What an iterator throws becomes ITERATOR_FAILED,
 * and what merely passes through it, from storage or from `pace`, stays as it is.
 */
export function stackConfigured(
  base: CellSource,
  settings: readonly IteratorSetting[],
  environment: IteratorEnvironment,
  definitionOf: (className: string) => Pick<IteratorDefinition, 'create'>,
): CellIterator {
  if (settings.length === 0) return base()
  const explained = new WeakSet<object>()
  const pass: Rethrow = (error) => {
    explained.add(Object(error))
    throw error
  }
  const { scope, fullCompaction, now } = environment
  const pace = (): Promise<void> | undefined => attempt(() => environment.pace()?.catch(pass), pass)
  let top = catching(base, pass)
  for (const { name, className, options } of settings.toSorted((a, b) => a.priority - b.priority)) {
    const below = top
    const blame: Rethrow = (error) => {
      if (explained.has(Object(error))) throw error
      // A compaction sees every label, and its error reaches logs and people who may not read the cells.
      const isSafe = scope === 'scan' || error instanceof MoraineError
      const reason = isSafe
        ? messageOf(error)
        : `it threw ${Object(error).constructor?.name}; the message is withheld, as it may quote a cell`
      const message = `Iterator ${JSON.stringify(name)} (${className}) failed: ${reason}`
      return pass(new MoraineError('ITERATOR_FAILED', message, { cause: isSafe ? error : undefined }))
    }
    const definition = attempt(() => definitionOf(className), blame)
    top = catching(() => definition.create(below, options, { scope, fullCompaction, now, pace }), blame)
  }
  return top()
}

function catching(source: CellSource, rethrow: Rethrow): CellSource {
  return () => {
    const iterator = attempt(source, rethrow)
    return {
      seek: (range, families) => attempt(() => iterator.seek(range, families), rethrow),
      async nextBatch(): Promise<CellBatch | undefined> {
        try {
          return await iterator.nextBatch()
        } catch (error) {
          return rethrow(error)
        }
      },
    }
  }
}

function attempt<T>(work: () => T, rethrow: Rethrow): T {
  try {
    return work()
  } catch (error) {
    return rethrow(error)
  }
}
