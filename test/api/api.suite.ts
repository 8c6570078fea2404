import { describe } from 'vitest'
import { badInputSuite } from './bad-input.suite.js'
import { cellsSuite } from './cells.suite.js'
import { changesSuite } from './changes.suite.js'
import { directWriteSuite } from './direct-writes.suite.js'
import { everydayReadsSuite } from './everyday-reads.suite.js'
import { historySuite } from './history.suite.js'
import { moreWritersSuite } from './more-writers.suite.js'
import { readsSuite } from './reads.suite.js'
import { scansSuite } from './scans.suite.js'
import { sizesSuite } from './sizes.suite.js'
import type { DatabaseFactory } from './support.js'
import { tablesSuite } from './tables.suite.js'
import { writersSuite } from './writers.suite.js'

/** What the public API does, whatever it runs on. */
export function apiSuite(create: DatabaseFactory) {
  describe('cells', () => cellsSuite(create))
  describe('bad input', () => badInputSuite(create))
  describe('writers', () => writersSuite(create))
  describe('scans', () => scansSuite(create))
  describe('reads', () => readsSuite(create))
  describe('everyday reads', () => everydayReadsSuite(create))
  describe('direct writes', () => directWriteSuite(create))
  describe('other writers', () => moreWritersSuite(create))
  describe('table operations', () => tablesSuite(create))
  describe('history', () => historySuite(create))
  describe('changes', () => changesSuite(create))
  describe('sizes', () => sizesSuite(create))
}
