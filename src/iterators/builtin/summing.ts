import { invalidArgument } from '../../base/errors.js'
import type { Words } from '../../data/varint.js'
import { defineCombiner } from '../combiner.js'
import { booleanOption, type IteratorDefinition, readOption } from '../definition.js'
import { longEncoding } from './long-encodings.js'

export const summingCombiner: IteratorDefinition = defineCombiner({
  className: 'org.apache.accumulo.core.iterators.user.SummingCombiner',
  shortName: 'sum',
  description: 'SummingCombiner adds up the versions of a column as 64-bit integers',
  options: [
    { name: 'lossy', help: 'true skips a value that is not a number, instead of failing' },
    { name: 'type', help: '<VARLEN|FIXEDLEN|STRING>' },
  ],
  reducer(options) {
    const encoding = readOption(options, 'type', longEncoding)
    const lossy = booleanOption(options, 'lossy')
    const sum: Words = { high: 0, low: 0 }
    const term: Words = { high: 0, low: 0 }
    return {
      reset(): void {
        sum.high = 0
        sum.low = 0
      },
      add(cell): void {
        if (encoding.decode(cell, term)) addSaturating(sum, term)
        // The cell is not named: a compaction's error reaches logs and people who may not read it.
        else if (!lossy) throw invalidArgument(`A value is not a ${options.type} number; lossy=true skips such values`)
      },
      result: () => encoding.encode(sum),
    }
  },
})

function addSaturating(sum: Words, term: Words): void {
  const low = (sum.low >>> 0) + (term.low >>> 0)
  const high = sum.high + term.high + (low > 0xffffffff ? 1 : 0)
  if (high === (high | 0)) {
    sum.high = high
    sum.low = low | 0
  } else {
    sum.high = high > 0 ? 0x7fffffff : -0x80000000
    sum.low = high > 0 ? -1 : 0
  }
}
