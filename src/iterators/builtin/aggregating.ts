// The deprecated forerunner of combiners: each column names its own aggregator.
import { invalidArgument } from '../../base/errors.js'
import { TOLERANT_OPTION } from '../bad-cells.js'
import { defineCombiner, type Reducer } from '../combiner.js'
import type { IteratorDefinition } from '../definition.js'
import { arrayReducer, longReducer, MAX, MIN, SUM, WRAPPING_SUM } from './long-combiners.js'
import { CORE, columnOptions } from './options.js'

export const AGGREGATOR_PACKAGE = `${CORE}.aggregation.`

function unreadable(): never {
  throw invalidArgument("A value is not in the encoding of its column's aggregator")
}

export type Aggregator =
  'StringSummation' | 'StringMax' | 'StringMin' | 'LongSummation' | 'NumSummation' | 'NumArraySummation'

const AGGREGATORS: Record<Aggregator, () => Reducer> = {
  StringSummation: (): Reducer => longReducer(WRAPPING_SUM, { type: 'STRING' }, unreadable),
  StringMax: (): Reducer => longReducer(MAX, { type: 'STRING' }, unreadable),
  StringMin: (): Reducer => longReducer(MIN, { type: 'STRING' }, unreadable),
  LongSummation: (): Reducer => longReducer(WRAPPING_SUM, { type: 'FIXEDLEN' }, unreadable),
  NumSummation: (): Reducer => longReducer(SUM, { type: 'VARLEN' }, unreadable),
  NumArraySummation: (): Reducer => arrayReducer({ type: 'VARLEN' }, unreadable),
}

function aggregatorNamed(className: string): Reducer {
  const name = className.replace(AGGREGATOR_PACKAGE, '')
  if (Object.hasOwn(AGGREGATORS, name)) return AGGREGATORS[name as Aggregator]()
  throw invalidArgument(`${JSON.stringify(className)} is not one of ${Object.keys(AGGREGATORS).join(', ')}`)
}

export const aggregatingIterator: IteratorDefinition = {
  className: `${CORE}.AggregatingIterator`,
  shortName: 'agg',
  description: 'AggregatingIterator folds the versions of each named column (deprecated: use a combiner)',
  options: [],
  freeOptions: '<col fam>[:<col qual>] <aggregator class>',
  create(source, { [TOLERANT_OPTION]: tolerant, ...options }, environment) {
    const reducers = columnOptions(options, aggregatorNamed)
    if (Object.keys(options).length === 0) return source()
    let current: Reducer | undefined
    const byColumn: Reducer = {
      reset(): void {
        current = undefined
      },
      add(cell): void {
        if (!current) {
          current = reducers.get(cell.batch, cell.position)!
          current.reset()
        }
        current.add(cell)
      },
      result: () => current!.result(),
    }
    const columns = Object.keys(options).sort().join(',')
    const passedOn = { columns, ...(tolerant && { [TOLERANT_OPTION]: tolerant }) }
    return defineCombiner({ ...aggregatingIterator, reducer: () => byColumn }).create(source, passedOn, environment)
  },
}
