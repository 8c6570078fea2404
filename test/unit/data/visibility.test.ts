import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { LabelCache } from '../../../src/data/label-cache.js'
import { checkLabels, Visibility } from '../../../src/data/visibility.js'
import { conformanceDirectory } from '../../support/conformance.js'
import { cell, failure, pack } from './model.js'

const labelled = (labels: string[]) => pack(labels.map((visibility) => cell('r', { visibility })))

test.skipIf(!conformanceDirectory)("labels evaluate as Accumulo's do", () => {
  let cases = 0
  for (const { auths, tests } of JSON.parse(readFileSync(join(conformanceDirectory!, 'visibility.json'), 'utf8'))) {
    for (const { expectedResult, expressions } of tests) {
      for (const label of expressions) {
        const allowed = () => auths.every((held) => Visibility.parse(label).allows(held))
        if (expectedResult === 'ERROR') expect(allowed, label).toThrow(failure('BAD_VISIBILITY', 'at position'))
        else expect(allowed(), label).toBe(expectedResult === 'ACCESSIBLE')
        cases++
      }
    }
  }
  expect(cases).toBe(193)
})

test.each([
  ['a-b.c_d', ['a-b.c_d'], ['a-b']],
  ['(a|b)&c', ['b', 'c'], ['a', 'b']],
  ['"night shift"', ['night shift'], ['"night shift"', 'night', 'shift']],
  ['"a\\"b\\\\"', ['a"b\\'], ['a\\"b\\\\']],
  ['"é"', ['é'], [Buffer.of(0xe9)]],
])('%s is shown only with matching authorizations', (label, enough, wrong) => {
  expect(Visibility.parse(label).allows(enough)).toBe(true)
  expect(Visibility.parse(label).allows(wrong)).toBe(false)
})

test.each([
  ['a|b&c', 'position 3: mixing & and | needs parentheses'],
  ['a&', 'position 2: expected a term, but the label ends'],
  ['()', "position 1: expected a term, but found ')'"],
  ['a|""', 'position 2: a quoted term is empty'],
  ['a b', "position 1: expected & or |, but found ' ', which is allowed only within quotes"],
  ['é', "position 0: expected a term, but found '\\xC3'"],
  ['a&(b', 'position 2: this ( is never closed'],
  ['a)', 'position 1: this ) closes nothing'],
  ['"a', 'position 0: this quote is never closed'],
  ['"a\\n"', 'position 2: a backslash may only escape'],
])('%s is refused', (label, message) => {
  expect(() => Visibility.parse(label)).toThrow(failure('BAD_VISIBILITY', message))
})

test('size and depth have limits', () => {
  const nested = (depth: number) => `${'('.repeat(depth)}a${')'.repeat(depth)}`
  expect(Visibility.parse(nested(1000)).allows(['a'])).toBe(true)
  expect(Visibility.parse(`${'b|'.repeat(2 ** 19 - 1)}aa`).allows(['aa'])).toBe(true)
  for (const depth of [1001, 500_000]) {
    expect(() => Visibility.parse(nested(depth))).toThrow(failure('BAD_VISIBILITY', /^.{0,200}deeper than 1000$/))
  }
  expect(() => Visibility.parse('a'.repeat(2 ** 20 + 1))).toThrow(failure('BAD_VISIBILITY', 'longer than 1048576'))
})

test('any tree of terms evaluates as its logic says', () => {
  const terms = ['a', 'b', 'a b', '"', '\\', '(', '雪']
  const { tree } = fc.letrec((tie) => ({
    tree: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom(...terms),
      fc.record({ operator: fc.constantFrom('&', '|'), items: fc.array(tie('tree'), { minLength: 1, maxLength: 3 }) }),
    ),
  }))
  const spell = (node) => (node.items ? `(${node.items.map(spell).join(node.operator)})` : Visibility.quote(node))
  const holds = (node, held) =>
    node.items ? node.items[node.operator === '&' ? 'every' : 'some']((item) => holds(item, held)) : held.includes(node)
  fc.assert(
    fc.property(
      tree,
      fc.subarray(terms),
      (root, held) => Visibility.parse(spell(root)).allows(held) === holds(root, held),
    ),
    { numRuns: 1000 },
  )
})

test('any bytes can be quoted as a term', () => {
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 1 }), (term) => {
      const label = Visibility.parse(Visibility.quote(term))
      return label.allows([term]) && !label.allows([term.subarray(1)])
    }),
  )
  expect(['a:b/c', 'a"b'].map((term) => Visibility.quote(term))).toEqual(['a:b/c', '"a\\"b"'])
  expect(() => Visibility.quote('')).toThrow(failure('BAD_VISIBILITY', 'cannot be empty'))
})

test('one string is not taken for a list of its characters', () => {
  expect(() => Visibility.parse('a').allows('admin')).toThrow(failure('INVALID_ARGUMENT', 'list of terms'))
})

test('a parsed label does not follow changes to its input', () => {
  const input = Buffer.from('a')
  const label = Visibility.parse(input)
  input.write('b')
  expect([String(label), label.allows(['b'])]).toEqual(['a', false])
})

test('checking a batch reports its first bad label', () => {
  expect(() => checkLabels(labelled(['', 'a', 'a', 'a|b']))).not.toThrow()
  expect(() => checkLabels(labelled(['', 'a', 'a&', 'b|']))).toThrow(failure('BAD_VISIBILITY', "'a&'"))
})

test('the cache decides a repeated label once, and never confuses two', () => {
  let decisions = 0
  const cache = new LabelCache((label) => {
    decisions++
    return label.at(-1) % 2 === 0
  })
  const verdicts = (labels: string[]) => {
    const batch = labelled(labels)
    return labels.map((_, at) => cache.verdict(batch, at))
  }
  expect(verdicts(['0', '1', '0', '0', '1'])).toEqual([true, false, true, true, false])
  expect(decisions).toBe(2)
  const distinct = Array.from({ length: 10_000 }, (_, n) => String(n))
  expect(verdicts([...distinct, ...distinct])).toEqual([...distinct, ...distinct].map((n) => Number(n) % 2 === 0))
  // These two have the same hash.
  expect(verdicts(['y9abuf5b', 'sphe25po', 'y9abuf5b'])).toEqual([true, false, true])
})

test('the cache tells apart labels of any length that differ in one byte, or only in length', () => {
  const labels = Array.from({ length: 40 }, (_, length) => '\0'.repeat(length)).flatMap((zeros) => [
    zeros,
    ...[...zeros].map((_, at) => `${zeros.slice(0, at)}x${zeros.slice(at + 1)}`),
  ])
  const decided = new Set()
  const cache = new LabelCache((label) => decided.add(label.toString()).size > 0)
  const batch = labelled(labels)
  for (let at = 0; at < batch.count; at++) cache.verdict(batch, at)
  expect([...decided]).toEqual(labels)
})
