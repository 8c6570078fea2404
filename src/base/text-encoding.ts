// How a file's bytes spell its text. Data files, settings, secrets, scripts and split files are all decoded here.
import { isUtf8 } from 'node:buffer'
import { invalidArgument } from './errors.js'

const MARKS: readonly (readonly [hex: string, encoding: string])[] = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
]
const XML_ENCODING = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]+)["']/
const REPLACEMENT = '\uFFFD'
/** Half a surrogate pair, which no valid text holds. */
const UNDECODED = '\uDFFD'
const HEAD_BYTES: number = 2 ** 16

/** Without a chunk, the end. Throws if the bytes are not valid. */
export type Decode = (chunk?: Buffer) => string

/** The encoding that the start of a file shows, if it does. */
export function markedEncoding(head: Buffer): string | undefined {
  return byteOrderMark(head) ?? unmarkedUtf16(head)
}

function byteOrderMark(head: Buffer): string | undefined {
  const hex = head.toString('hex', 0, 4)
  return MARKS.find(([start]) => hex.startsWith(start))?.[1]
}

/** In UTF-16 every ASCII character has a zero byte, always on the same side. */
function unmarkedUtf16(head: Buffer): string | undefined {
  const sample = head.subarray(0, 1024)
  const [even = 0, odd = 0] = [0, 1].map((side) => sample.filter((byte, at) => byte === 0 && at % 2 === side).length)
  if (Math.max(even, odd) < sample.length / 16) return undefined
  if (odd > even * 8) return 'utf-16le'
  return even > odd * 8 ? 'utf-16be' : undefined
}

/** It drops a byte-order mark, and never replaces a byte. */
export async function strictDecoder(encoding: string): Promise<Decode> {
  const unicode = /^utf-?(8|16(?:le|be)?)$/i.exec(encoding)
  if (unicode) {
    const decoder = new TextDecoder(`utf-${unicode[1]}`, { fatal: true })
    return (chunk) => decoder.decode(chunk, { stream: chunk !== undefined })
  }
  // Most programs never meet another encoding, and need not load the tables.
  const { default: iconv } = await import('iconv-lite')
  if (!iconv.encodingExists(encoding)) throw invalidArgument(`There is no encoding ${JSON.stringify(encoding)}`)
  const decoder = iconv.getDecoder(encoding)
  return (chunk) => {
    const text = (chunk ? decoder.write(chunk) : decoder.end()) ?? ''
    if (text.includes(REPLACEMENT)) throw new RangeError('A byte has no character')
    return text
  }
}

/**
 * The text of a whole file. A code page is never guessed, since a wrong guess would change a password unseen. Bytes
 * that are not UTF-8 do no harm in a comment, so they are only marked: pass whatever is used to `isDecoded`.
 */
export async function decodeText(bytes: Buffer): Promise<string> {
  const declared = isUtf8(bytes) ? undefined : XML_ENCODING.exec(bytes.toString('latin1', 0, 1024))?.[1]
  const encoding = markedEncoding(bytes) ?? (declared && !/^(utf|(us-)?ascii)/i.test(declared) ? declared : 'utf-8')
  if (encoding === 'utf-8') {
    const text = new TextDecoder().decode(bytes)
    return isUtf8(bytes) ? text : text.replaceAll(REPLACEMENT, UNDECODED)
  }
  const decode = naming(encoding, await strictDecoder(encoding))
  return decode(bytes) + decode()
}

export function isDecoded(text: string): boolean {
  return !/\p{Surrogate}/u.test(text)
}

/** What to say of text that is not. It quotes nothing, since the text may be a secret. */
export const NOT_UTF8 = 'the text is not valid UTF-8. Save the file as UTF-8'

function naming(encoding: string, decode: Decode): Decode {
  return (chunk) => {
    try {
      return decode(chunk)
    } catch {
      throw invalidArgument(`The text is not valid ${encoding}`)
    }
  }
}

/**
 * Turns UTF-16 and UTF-32 into UTF-8, and the lone CRs of a file without any LF into LFs. Other bytes pass as they are,
 * because rows may be binary. It reads no further than the first line before it answers, as a dialogue over a pipe needs.
 */
export async function* asUtf8Lines(source: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer, void> {
  let head: Buffer = Buffer.alloc(0)
  let convert: ((chunk?: Buffer) => Buffer) | undefined
  for await (const chunk of source) {
    if (convert) yield convert(chunk)
    else {
      head = Buffer.concat([head, chunk])
      if (!head.includes(0x0a) && head.length < HEAD_BYTES) continue
      convert = await converterFor(head)
      yield convert(head)
    }
  }
  if (!convert) {
    convert = await converterFor(head)
    yield convert(head)
  }
  yield convert()
}

async function converterFor(head: Buffer): Promise<(chunk?: Buffer) => Buffer> {
  // Binary rows have zero bytes too, but their line breaks are no characters of UTF-16.
  const unmarked = unmarkedUtf16(head)
  const isText = unmarked && (!head.includes(0x0a) || new TextDecoder(unmarked).decode(head).includes('\n'))
  const encoding = byteOrderMark(head) ?? (isText ? unmarked : undefined)
  const decode = encoding && encoding !== 'utf-8' ? naming(encoding, await strictDecoder(encoding)) : undefined
  const endsWithReturns = head.includes(0x0d) && !head.includes(0x0a)
  return (chunk) => {
    const bytes = decode ? Buffer.from(decode(chunk)) : (chunk ?? Buffer.alloc(0))
    return endsWithReturns ? Buffer.from(bytes.toString('latin1').replace(/\r\n?/g, '\n'), 'latin1') : bytes
  }
}
