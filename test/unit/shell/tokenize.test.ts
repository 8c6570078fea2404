import fc from 'fast-check'
import { expect, test } from 'vitest'
import { escapeBytes } from '../../../src/data/bytes.js'
import { splitLines } from '../../../src/shell/lines.js'
import { tokenize } from '../../../src/shell/tokenize.js'

test.each([
  ['a"b c"d', ['a', 'b c', 'd']],
  ['a "" b', ['a', '', 'b']],
  ['a\\ b \\x41\\x4a', ['a b', 'AJ']],
  [`'a\\"b' "it's"`, ['a"b', "it's"]],
  ['  a\tb  # c', ['a\tb', '#', 'c']],
  ['café xyz', ['café', 'xyz']],
])('%s', (line, words) => {
  expect(tokenize(Buffer.from(line)).map(String)).toEqual(words)
})

test.each(['a\\n', '"a', '\\x4', 'a\\'])('%s is refused', (line) => {
  expect(() => tokenize(Buffer.from(line))).toThrow(/Bad escape|is missing/)
})

test('what a scan prints can be typed back in quotes', () => {
  fc.assert(
    fc.property(fc.uint8Array(), (bytes) => {
      const typed = `"${escapeBytes(bytes).replaceAll('"', '\\"')}"`
      expect(tokenize(Buffer.from(typed))).toEqual([Buffer.from(bytes)])
    }),
  )
})

test('lines are the same wherever the input is cut', async () => {
  const input = Buffer.from('\ufeffé\r\n\nlast')
  for (let cut = 0; cut <= input.length; cut++) {
    const lines = []
    for await (const line of splitLines([input.subarray(0, cut), input.subarray(cut)])) lines.push(String(line))
    expect(lines).toEqual(['é', '', 'last'])
  }
})
