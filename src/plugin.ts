export type { BytesLike } from './data/bytes.js'
export type { Cell } from './data/cell.js'
export { Key, type KeyParts } from './data/key.js'
export * as lexicoders from './data/lexicoders/index.js'
export { Range } from './data/range.js'
export {
  type BalancedTablet,
  type BalancerSpec,
  type CombinerSpec,
  type CompactionStrategySpec,
  type ConstraintSpec,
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
  type FilterSpec,
  type FormatterSpec,
  type IteratorContext,
  type IteratorSpec,
  type Options,
  type Plugin,
  type RowEncoderSpec,
  type RowFilterSpec,
  type Source,
  type TabletFile,
  type TransformerSpec,
  type Violation,
} from './plugins/api.js'
export { type IteratorTest, testIterator } from './plugins/harness.js'
export type {
  AuthenticatorSpec,
  AuthorizorSpec,
  PermissionHandlerSpec,
  PermissionQuestion,
} from './plugins/security-api.js'
