import { invalidArgument } from '../../base/errors.js'
import { AGGREGATOR_PACKAGE, type Aggregator } from '../../iterators/builtin/aggregating.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import { listOption } from '../options.js'
import type { Column } from '../scan-options.js'
import { byColumn, encodeColumn, type Placement, setting } from './setting.js'

/** Decimal text, eight bytes, or Hadoop's variable-length long. */
export type NumberType = 'STRING' | 'FIXEDLEN' | 'VARLEN'

export type CombinerOptions = Placement & {
  /** Skips partial major compactions. Safe only without a versioning iterator above. */
  readonly reduceOnFullCompactionOnly?: boolean | undefined
} & (
    | { readonly columns: readonly Column[]; readonly all?: false }
    | { readonly all: true; readonly columns?: undefined }
  )

type LossyOptions = CombinerOptions & {
  /** Skips a value that cannot be read, instead of failing. */
  readonly lossy?: boolean | undefined
}
type TypedOptions = LossyOptions & { readonly type: NumberType }
type Builder<Options> = (options: Options) => IteratorSetting

function combiner(shortName: string, priority: number): Builder<CombinerOptions> {
  return (options) => {
    const columns = listOption('columns', options.columns)?.map((column) => encodeColumn(column) || ':')
    if (options.all && columns) throw invalidArgument('A combiner takes either all or columns, not both')
    return setting(shortName, priority, { ...options, columns: columns?.join(',') })
  }
}

export const sum: Builder<TypedOptions> = combiner('sum', 10)
export const max: Builder<TypedOptions> = combiner('max', 11)
export const min: Builder<TypedOptions> = combiner('min', 12)
export const sumArray: Builder<TypedOptions> = combiner('sumarray', 13)
export const decimalSum: Builder<LossyOptions> = combiner('decimalsum', 14)
export const decimalMax: Builder<LossyOptions> = combiner('decimalmax', 15)
export const decimalMin: Builder<LossyOptions> = combiner('decimalmin', 16)
/** Gives `min,max,sum,count`. */
export const stats: Builder<CombinerOptions & { readonly radix?: number | undefined }> = combiner('statsCombiner', 17)

/** @deprecated Use a combiner. */
export function aggregate({
  columns,
  ...rest
}: Placement & { readonly columns: ReadonlyArray<readonly [Column, Aggregator]> }): IteratorSetting {
  return setting('agg', 18, {
    ...rest,
    ...byColumn(columns.map(([column, name]) => [column, AGGREGATOR_PACKAGE + name])),
  })
}

export function versions(options: Placement & { readonly maxVersions?: number | undefined } = {}): IteratorSetting {
  return setting('vers', 20, { ...options, maxVersions: options.maxVersions ?? 1 })
}
