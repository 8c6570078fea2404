import { invalidArgument } from '../../base/errors.js'
import * as is from '../../base/value-checks.js'
import { AGGREGATOR_PACKAGE, type Aggregator } from '../../iterators/builtin/aggregating.js'
import { column } from '../option-checks.js'
import type { Column } from '../scan-options.js'
import {
  type Builder,
  builder,
  byColumn,
  encodeColumn,
  type Placement,
  type PlainBuilder,
  setting,
  taking,
} from './setting.js'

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

const COMBINER = { columns: is.listOf(column), all: is.flag, reduceOnFullCompactionOnly: is.flag }
const LOSSY: is.Check = taking<LossyOptions>({ ...COMBINER, lossy: is.flag }, { required: [] })
/** The type may also be the name of Accumulo's encoder, so the iterator checks it. */
const TYPED: is.Check = taking<TypedOptions>({ ...COMBINER, lossy: is.flag, type: is.text }, { required: ['type'] })

function combiner(name: string, shortName: string, priority: number, check: is.Check): Builder<CombinerOptions> {
  return builder(name, check, (options: CombinerOptions) => {
    const columns = options.columns?.map((each) => encodeColumn(each) || ':')
    if (options.all && columns) throw invalidArgument('A combiner takes either all or columns, not both')
    return setting(shortName, priority, { ...options, columns: columns?.join(',') })
  })
}

export const sum: Builder<TypedOptions> = combiner('sum', 'sum', 10, TYPED)
export const max: Builder<TypedOptions> = combiner('max', 'max', 11, TYPED)
export const min: Builder<TypedOptions> = combiner('min', 'min', 12, TYPED)
export const sumArray: Builder<TypedOptions> = combiner('sumArray', 'sumarray', 13, TYPED)
export const decimalSum: Builder<LossyOptions> = combiner('decimalSum', 'decimalsum', 14, LOSSY)
export const decimalMax: Builder<LossyOptions> = combiner('decimalMax', 'decimalmax', 15, LOSSY)
export const decimalMin: Builder<LossyOptions> = combiner('decimalMin', 'decimalmin', 16, LOSSY)
/** Gives `min,max,sum,count`. */
export const stats: Builder<CombinerOptions & { readonly radix?: number | undefined }> = combiner(
  'stats',
  'statsCombiner',
  17,
  taking({ ...COMBINER, radix: is.count }, { required: [] }),
)

/** @deprecated Use a combiner. */
export const aggregate: Builder<Placement & { readonly columns: ReadonlyArray<readonly [Column, Aggregator]> }> =
  builder(
    'aggregate',
    taking({ columns: is.listOf(is.pairOf(column, is.text)) }, { required: ['columns'] }),
    ({ columns, ...rest }) =>
      setting('agg', 18, { ...rest, ...byColumn(columns.map(([each, name]) => [each, AGGREGATOR_PACKAGE + name])) }),
  )

export const versions: PlainBuilder<Placement & { readonly maxVersions?: number | undefined }> = builder(
  'versions',
  taking({ maxVersions: is.count }),
  (options = {}) => setting('vers', 20, { ...options, maxVersions: options.maxVersions ?? 1 }),
)
