export type { BytesLike } from './data/bytes.js'
export type { Cell } from './data/cell.js'
export { Key } from './data/key.js'
export { Range } from './data/range.js'
export {
  type BalancedTablet,
  defineAuthenticator,
  defineAuthorizor,
  defineBalancer,
  defineCombiner,
  defineCompactionStrategy,
  defineConstraint,
  defineFilter,
  defineFormatter,
  defineIterator,
  definePermissionHandler,
  defineRowEncoder,
  defineRowFilter,
  defineTransformer,
  type Entry,
  type IteratorContext,
  type Options,
  type Plugin,
  type Source,
  type TabletFile,
  type Violation,
} from './plugins/api.js'
export { type IteratorTest, testIterator } from './plugins/harness.js'
export type * from './plugins/security-api.js'
