// Runs the iterators that users configure, and says which one is to blame when a stack fails.
import { MoraineError, messageOf } from '../base/errors.js'
import type { CellBatch } from '../data/cell-batch.js'
import { CellFailure } from './bad-cells.js'
import type { IteratorDefinition } from './definition.js'
import type { CellIterator, CellSource, IteratorEnvironment, IteratorSetting } from './iterator.js'
import { isPluginName } from './registry.js'

type Rethrow = (error: unknown) => never

/** An iterator lost the place where it ran, through no fault of its own. The scan or compaction can start again. */
export class Interruption extends MoraineError {
  constructor(message: string) {
    super('NOT_SERVING', message)
  }
}

export interface StackLimits {
  readonly iterators: number
  /** Iterators such as a row filter read their source twice, so a few of them multiply into very many copies. */
  readonly copies: number
}

export interface StackContext {
  /** The name of the table, for errors. */
  readonly table?: string | undefined
  readonly limits?: StackLimits | undefined
}

/** How many more times the bottom of a stack may be opened. */
interface Allowance {
  copies: number
}

const NO_LIMITS: StackLimits = { iterators: Number.POSITIVE_INFINITY, copies: Number.POSITIVE_INFINITY }
/** No kind of plug-in keeps more copies than this. Beyond them it is reading one range after another, with a copy for each. */
const PLUGIN_COPIES_KEPT = 3
const WAY_OUT =
  'If a cell is the cause, delete it (deleteCells and deleterows work on it). Otherwise mend or remove the iterator.'

/**
 * Lowest priority first; at equal priority, the one listed first. What an iterator throws becomes ITERATOR_FAILED,
 * and what merely passes through it, from storage or from `pace`, stays as it is.
 */
export function stackConfigured(
  base: CellSource,
  settings: readonly IteratorSetting[],
  environment: IteratorEnvironment,
  definitionOf: (className: string) => Pick<IteratorDefinition, 'create'>,
  { table, limits = NO_LIMITS }: StackContext = {},
): CellIterator {
  if (settings.length === 0) return base()
  if (settings.length > limits.iterators)
    throw tooLarge(`There are ${settings.length} iterators, and tserver.iterators.max allows ${limits.iterators}`)
  const explained = new WeakSet<object>()
  const pass: Rethrow = (error) => {
    explained.add(Object(error))
    throw error
  }
  const { scope, fullCompaction, now } = environment
  const pace = (): Promise<void> | undefined => attempt(() => environment.pace()?.catch(pass), pass)
  const openBase = catching(base, pass)
  let top = (allowance: Allowance): CellIterator => {
    if (--allowance.copies >= 0) return openBase()
    const excess = `The iterators read their source more than ${limits.copies} times over`
    return pass(tooLarge(`${excess}, which is the limit of tserver.iterators.copies.max`))
  }
  for (const { name, className, options } of settings.toSorted((a, b) => a.priority - b.priority)) {
    const below = top
    const blame: Rethrow = (error) => {
      if (explained.has(Object(error)) || error instanceof Interruption) throw error
      // A compaction sees every label, and its error reaches logs and people who may not read the cells.
      const isSafe = scope === 'scan' || error instanceof MoraineError
      const reason = isSafe
        ? messageOf(error)
        : `it threw ${Object(error).constructor?.name}; the message is withheld, as it may quote a cell`
      const iterator = `Iterator ${JSON.stringify(name)} (${className})`
      const where = error instanceof CellFailure ? `, at the cell {${error.key}}` : ''
      const message =
        table === undefined
          ? `${iterator} failed: ${reason}`
          : `${iterator} failed on table ${table}: ${reason}${where}. ${WAY_OUT}`
      return pass(new MoraineError('ITERATOR_FAILED', message, { cause: isSafe ? error : undefined }))
    }
    const definition = attempt(() => definitionOf(className), blame)
    const keptMax = isPluginName(className) ? PLUGIN_COPIES_KEPT : Number.POSITIVE_INFINITY
    top = (allowance) => {
      let opened = 0
      const source: CellSource = () => below(++opened > keptMax ? { copies: limits.copies } : allowance)
      return catching(() => definition.create(source, options, { scope, fullCompaction, now, pace }), blame)()
    }
  }
  return top({ copies: limits.copies })
}

function tooLarge(excess: string): MoraineError {
  return new MoraineError('TOO_LARGE', `${excess}. Use fewer iterators.`)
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
