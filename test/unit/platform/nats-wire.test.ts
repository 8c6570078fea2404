import fc from 'fast-check'
import { expect, it } from 'vitest'
import { publishText, subscribeText, WireReader } from '../../../src/platform/nats/wire.js'

function readAll(pieces) {
  const seen = []
  const reader = new WireReader({
    onMessage: (id, message) => seen.push({ id, ...message }),
    onControl: (verb, argument) => seen.push({ verb, argument }),
  })
  for (const piece of pieces) {
    // As the socket does, this overwrites what it has handed over.
    const lent = Buffer.from(piece)
    reader.read(lent)
    lent.fill(0xff)
  }
  return seen
}

const payloads = fc
  .array(fc.constantFrom('\r\n', '\n', 'MSG a 1 1\r\n', 'x', '\0', 'é'))
  .map((parts) => Buffer.from(parts.join('')))
const messages = fc
  .record({ reply: fc.constantFrom('', '_INBOX.r'), data: payloads, hasHeaders: fc.boolean() })
  .map(({ reply, data, hasHeaders }) => {
    const block = hasHeaders ? 'NATS/1.0 503 Nobody\r\nKey: one:1\r\nKey: two\r\n\r\n' : ''
    const line = hasHeaders ? `HMSG a.é 7 ${reply} ${block.length}` : `MSG a.é 7 ${reply}`
    const extras = hasHeaders && { status: 503, headers: new Map([['Key', 'one:1']]) }
    return {
      bytes: Buffer.concat([
        Buffer.from(`${line} ${block.length + data.length}\r\n${block}`),
        data,
        Buffer.from('\r\n'),
      ]),
      expected: { id: '7', subject: 'a.é', reply, data, ...extras },
    }
  })
const controls = fc.constantFrom(
  { bytes: Buffer.from('PING\r\n'), expected: { verb: 'PING', argument: '' } },
  { bytes: Buffer.from('INFO {"a": "b  c"} \r\n'), expected: { verb: 'INFO', argument: '{"a": "b  c"}' } },
)

it('reads the same messages wherever the stream is cut', () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 })
  fc.assert(
    fc.property(fc.array(fc.oneof(messages, controls)), sizes, (sent, cuts) => {
      const stream = Buffer.concat(sent.map(({ bytes }) => bytes))
      const pieces = []
      for (let at = 0; at < stream.length; at += pieces.at(-1).length) {
        pieces.push(stream.subarray(at, at + cuts[pieces.length % cuts.length]))
      }
      expect(readAll(pieces)).toEqual(sent.map(({ expected }) => expected))
    }),
  )
})

it('takes any bytes for headers, and stays in step', () => {
  const [first, second] = readAll(['HMSG a 1 4 5\r\n:\n\r\0x\r\nMSG b 2 0\r\n\r\n'])
  expect([first.data.toString(), first.headers.size, first.status, second.subject]).toEqual(['x', 0, undefined, 'b'])
})

it.each(['MSG a 1 -1\r\n', 'MSG a 1 many\r\n', 'MSG a 1 99999999999\r\n', 'HMSG a 1 5 4\r\n', 'MSG 1\r\n'])(
  'refuses %j',
  (line) => {
    expect(() => readAll([line])).toThrow('does not speak NATS')
  },
)

it('refuses a line without an end', () => {
  expect(() => readAll(Array(3).fill(Buffer.alloc(400_000, 'x')))).toThrow('a line has no end')
})

it('counts the headers in the size of a message', () => {
  expect(publishText('a', '', 3)).toBe('PUB a 3\r\n')
  expect(publishText('a', 'r', 3, { Size: 9 })).toBe('HPUB a r 21 24\r\nNATS/1.0\r\nSize: 9\r\n\r\n')
})

it.each(['a b', 'a\r\nPING', 'é'])('does not let %j into a command', (text) => {
  const commands = [
    () => publishText(text, '', 0),
    () => publishText('a', text, 0),
    () => publishText('a', '', 0, { Key: text }),
    () => subscribeText(text, undefined, '1'),
    () => subscribeText('a', text, '1'),
  ]
  for (const command of commands) expect(command).toThrow('NATS cannot carry')
})
