import { describe } from 'vitest'
import { badInputSuite } from './bad-input.suite.js'
import { cellsSuite } from './cells.suite.js'
import { scansSuite } from './scans.suite.js'
import { sizesSuite } from './sizes.suite.js'
import type { DatabaseFactory } from './support.js'
import { writersSuite } from './writers.suite.js'

/** What the public API does, whatever it runs on. */
export function apiSuite(create: DatabaseFactory) {
  describe('cells', () => cellsSuite(create))
  describe('bad input', () => badInputSuite(create))
  describe('writers', () => writersSuite(create))
  describe('scans', () => scansSuite(create))
  describe('sizes', () => sizesSuite(create))
}
