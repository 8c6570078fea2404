// Combiners of signed 64-bit integers.
import { invalidArgument } from '../../base/errors.js'
import { Slot } from '../../data/cell-batch.js'
import { TIMESTAMP_MAX as LONG_MAX, TIMESTAMP_MIN as LONG_MIN } from '../../data/timestamp.js'
import type { Words } from '../../data/varint.js'
import { defineCombiner, type Reducer } from '../combiner.js'
import {
  booleanOption,
  type IteratorDefinition,
  type IteratorOptions,
  type OptionDescription,
  readOption,
} from '../definition.js'
import { arrayEncoding, parseLong } from './long-arrays.js'
import { longEncoding } from './long-encodings.js'
import { USER, wholeNumber } from './options.js'

interface Fold {
  /** A step from here gives the term itself. */
  readonly start: Readonly<Words>
  step(total: Words, term: Words): void
}

export const LOSSY: OptionDescription = {
  name: 'lossy',
  help: 'true skips a value that is not a number, instead of failing',
}
const TYPED: readonly OptionDescription[] = [LOSSY, { name: 'type', help: '<VARLEN|FIXEDLEN|STRING>' }]

export const SUM: Fold = {
  start: { high: 0, low: 0 },
  step(sum, term): void {
    const high = add(sum, term)
    if (high === sum.high) return
    sum.high = high > 0 ? 0x7fffffff : -0x80000000
    sum.low = high > 0 ? -1 : 0
  },
}
export const WRAPPING_SUM: Fold = { start: SUM.start, step: add }
export const MAX: Fold = {
  start: { high: -0x80000000, low: 0 },
  step: (best, term) => takeIf(isBelow(best, term), best, term),
}
export const MIN: Fold = {
  start: { high: 0x7fffffff, low: -1 },
  step: (best, term) => takeIf(isBelow(term, best), best, term),
}

/** Wraps, and returns the high word as it was before wrapping. */
function add(sum: Words, term: Words): number {
  const low = (sum.low >>> 0) + (term.low >>> 0)
  const high = sum.high + term.high + (low > 0xffffffff ? 1 : 0)
  sum.high = high | 0
  sum.low = low | 0
  return high
}

function isBelow(a: Words, b: Words): boolean {
  return a.high === b.high ? a.low >>> 0 < b.low >>> 0 : a.high < b.high
}

function takeIf(better: boolean, best: Words, term: Readonly<Words>): void {
  if (!better) return
  best.high = term.high
  best.low = term.low
}

/** What to do with a value that cannot be read. The cell is not named: the error reaches people who may not see it. */
export function onBadValue(options: IteratorOptions, expected: string): () => void {
  const lossy = booleanOption(options, 'lossy')
  return () => {
    if (!lossy) throw invalidArgument(`A value is not a ${expected}; lossy=true skips such values`)
  }
}

export function longReducer(
  fold: Fold,
  options: IteratorOptions,
  bad = onBadValue(options, `${options.type} number`),
): Reducer {
  const encoding = readOption(options, 'type', longEncoding)
  const total: Words = { high: 0, low: 0 }
  const term: Words = { high: 0, low: 0 }
  return {
    reset: () => takeIf(true, total, fold.start),
    add: (cell) => (encoding.decode(cell, term) ? fold.step(total, term) : bad()),
    result: () => encoding.encode(total),
    keepsAlone: encoding.isCanonical,
  }
}

export function arrayReducer(options: IteratorOptions, bad = onBadValue(options, `${options.type} array`)): Reducer {
  const encoding = readOption(options, 'type', arrayEncoding)
  const sums: bigint[] = []
  return {
    reset(): void {
      sums.length = 0
    },
    add(cell): void {
      const terms = encoding.decode(cell.field(Slot.Value))
      if (!terms) bad()
      terms?.forEach((term, at) => {
        const sum = (sums[at] ?? 0n) + term
        sums[at] = sum > LONG_MAX ? LONG_MAX : sum < LONG_MIN ? LONG_MIN : sum
      })
    },
    result: () => encoding.encode(sums),
  }
}

function statsReducer(options: IteratorOptions): Reducer {
  const radix = readOption(options, 'radix', wholeNumber(2), 10)
  if (radix > 36) throw invalidArgument(`The option radix must be from 2 to 36, not ${radix}`)
  let [min, max, sum, count] = [0n, 0n, 0n, 0n]
  return {
    reset(): void {
      ;[min, max, sum, count] = [LONG_MAX, LONG_MIN, 0n, 0n]
    },
    add(cell): void {
      const parts = cell
        .text(Slot.Value)
        .split(',', 5)
        .map((part) => parseLong(part, radix))
      if (parts.includes(undefined) || (parts.length !== 1 && parts.length !== 4)) {
        throw invalidArgument(`A value is neither a number nor min,max,sum,count in radix ${radix}`)
      }
      const [least = 0n, greatest = least, total = least, many = 1n] = parts
      if (least < min) min = least
      if (greatest > max) max = greatest
      sum = BigInt.asIntN(64, sum + total)
      count = BigInt.asIntN(64, count + many)
    },
    result: () => [min, max, sum, count].map((number) => number.toString(radix)).join(','),
  }
}

function longCombiner(name: string, shortName: string, does: string, fold: Fold): IteratorDefinition {
  return defineCombiner({
    className: `${USER}.${name}`,
    shortName,
    description: `${name} ${does} the versions of a column as 64-bit integers`,
    options: TYPED,
    reducer: (options) => longReducer(fold, options),
  })
}

export const LONG_COMBINERS: readonly IteratorDefinition[] = [
  longCombiner('SummingCombiner', 'sum', 'adds up', SUM),
  longCombiner('MaxCombiner', 'max', 'keeps the greatest of', MAX),
  longCombiner('MinCombiner', 'min', 'keeps the least of', MIN),
  defineCombiner({
    className: `${USER}.SummingArrayCombiner`,
    shortName: 'sumarray',
    description: 'SummingArrayCombiner adds up arrays of 64-bit integers by position',
    options: TYPED,
    reducer: (options) => arrayReducer(options),
  }),
  defineCombiner({
    className: 'org.apache.accumulo.examples.simple.combiner.StatsCombiner',
    shortName: 'statsCombiner',
    description: 'StatsCombiner keeps min,max,sum,count of the versions of a column',
    options: [{ name: 'radix', help: 'the base of the numbers, default 10' }],
    reducer: statsReducer,
  }),
]
