import type { IteratorDefinition } from '../definition.js'
import { aggregatingIterator } from './aggregating.js'
import { DECIMAL_COMBINERS } from './decimal-combiners.js'
import { FIELD_FILTERS } from './field-filters.js'
import { INTERSECTING_ITERATORS } from './intersecting.js'
import { LONG_COMBINERS } from './long-combiners.js'
import { regexFilter } from './regex-filter.js'
import { rowDeletingIterator } from './row-deleting.js'
import { ENCODING_ITERATORS } from './row-encoding.js'
import { largeRowFilter } from './row-filter.js'
import { SUMMARY_ITERATORS } from './summaries.js'
import { TIME_FILTERS } from './time-filters.js'
import { versioningIterator } from './versioning.js'

export const BUILT_IN_ITERATORS: readonly IteratorDefinition[] = [
  versioningIterator,
  ...LONG_COMBINERS,
  ...DECIMAL_COMBINERS,
  aggregatingIterator,
  ...TIME_FILTERS,
  ...FIELD_FILTERS,
  regexFilter,
  ...ENCODING_ITERATORS,
  rowDeletingIterator,
  largeRowFilter,
  ...INTERSECTING_ITERATORS,
  ...SUMMARY_ITERATORS,
]
