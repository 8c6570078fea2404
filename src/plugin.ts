export type { BytesLike } from './data/bytes.js'
export type { Cell } from './data/cell.js'
export { Key } from './data/key.js'
export { Range } from './data/range.js'
export {
  type BalancedTablet,
  defineBalancer,
  defineCombiner,
  defineCompactionStrategy,
  defineConstraint,
  defineFilter,
  defineFormatter,
  defineIterator,
  type Entry,
  type IteratorContext,
  type Options,
  type Plugin,
  type Source,
  type TabletFile,
  type Violation,
} from './plugins/api.js'
export { type IteratorTest, testIterator } from './plugins/harness.js'
