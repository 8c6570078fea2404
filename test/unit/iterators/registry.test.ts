import { expect, test } from 'vitest'
import { checkIterator, iteratorDefinition } from '../../../src/iterators/registry.js'
import { failure } from '../data/model.js'
import { setting } from './harness.js'

const PACKAGE = 'org.apache.accumulo.core.iterators'

test.each([`${PACKAGE}.user.VersioningIterator`, `${PACKAGE}.VersioningIterator`, 'VersioningIterator', 'vers'])(
  '%s is the versioning iterator',
  (className) => {
    expect(iteratorDefinition(className).shortName).toBe('vers')
    expect(() => checkIterator({ name: 'v', priority: 20, className, options: { maxVersions: '3' } })).not.toThrow()
  },
)

test('options are described in the order that setiter asks', () => {
  const names = iteratorDefinition(`${PACKAGE}.user.SummingCombiner`).options.map((option) => option.name)
  expect(names).toEqual(['all', 'columns', 'reduceOnFullCompactionOnly', 'lossy', 'type'])
})

test.each([
  [setting('constructor', 1), 'no iterator class "constructor"'],
  [setting('vers', 0), 'priority'],
  [setting('vers', 1.5), 'priority'],
  [{ ...setting('vers', 1), name: 'a.b' }, 'dot'],
  [setting('vers', 1, { maxVersions: '0' }), 'option maxVersions is invalid: "0"'],
  [setting('vers', 1, { maxVersions: '1e3' }), 'option maxVersions is invalid'],
  [setting('vers', 1, { maxVersions: 3 }), 'option maxVersions must be given as a string'],
  [setting('vers', 1, { maxversions: '3' }), 'no option "maxversions"'],
  [setting('sum', 1, { all: 'true' }), 'option type needs a value'],
  [setting('sum', 1, { all: 'true', type: 'string' }), 'option type is invalid'],
  [setting('sum', 1, { all: 'yes', type: 'STRING' }), 'option columns needs a value'],
  ...['a.b', 'a b', 'a:b:c', 'a%2', '%zz'].map((columns) => [
    setting('sum', 1, { columns, type: 'STRING' }),
    `option columns is invalid: "${columns}"`,
  ]),
])('%j is refused', (bad, message) => {
  expect(() => checkIterator(bad)).toThrow(failure('INVALID_ARGUMENT', message))
})
