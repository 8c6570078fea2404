import type { IteratorDefinition } from '../definition.js'
import { summingCombiner } from './summing.js'
import { versioningIterator } from './versioning.js'

export const BUILT_IN_ITERATORS: readonly IteratorDefinition[] = [summingCombiner, versioningIterator]
