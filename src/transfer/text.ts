// Turns a file's bytes into text. No byte is ever replaced: what does not decode is an error.
import { isAscii, isUtf8 } from 'node:buffer'
import { pipeline, Readable } from 'node:stream'
import { createGunzip } from 'node:zlib'
import iconv from 'iconv-lite'
import { ignore } from '../base/async.js'
import { binaryFormat, looksBinary } from '../base/binary-files.js'
import { messageOf } from '../base/errors.js'
import { markedEncoding, strictDecoder } from '../base/text-encoding.js'
import { Chunks, countLines } from './chunks.js'
import { guessEncoding } from './encoding.js'
import { InputError } from './input-error.js'
import { type Notify, quoted } from './notices.js'

const SAMPLE_BYTES: number = 2 ** 16
const REPLACEMENT = '\uFFFD'

export const BINARY = 'This is binary data, not CSV, TSV or JSON'

export async function* readText(
  source: AsyncIterable<Buffer>,
  named: string | undefined,
  notify: Notify,
): AsyncGenerator<string, void> {
  if (named !== undefined && !iconv.encodingExists(named)) {
    throw new InputError(undefined, `There is no encoding ${quoted(named)}. Try utf-8, utf-16le or windows-1252`)
  }
  const bytes = await unpacked(new Chunks(source))
  const head = Buffer.concat(await bytes.peek(SAMPLE_BYTES))
  const format = binaryFormat(head)
  if (format) throw new InputError(undefined, format)
  const marked = markedEncoding(head)
  // The last bytes of the head may be part of a character.
  const mayBeUtf8 = [0, 1, 2, 3].some((cut) => isUtf8(head.subarray(0, head.length - cut)))
  if (!mayBeUtf8 && looksBinary(iconv.decode(head, marked ?? named ?? 'latin1')))
    throw new InputError(undefined, BINARY)
  let encoding = marked ?? named
  let decode = encoding === undefined ? undefined : await strictDecoder(encoding)
  let line = 1
  let afterReturn = false
  const invalid = (at: number): InputError =>
    new InputError(at, `The text is not valid ${encoding}. Mend the line, or name the encoding with --encoding`)
  for await (const chunk of bytes) {
    // ASCII reads the same in all the candidates, so the choice waits for the first byte that tells.
    if (!decode && !isAscii(chunk)) {
      encoding = guessEncoding(Buffer.concat([chunk, ...(await bytes.peek(SAMPLE_BYTES))]), line, notify)
      decode = await strictDecoder(encoding)
    }
    if (afterReturn && chunk[0] === 0x0a) line--
    let text: string
    try {
      text = decode ? decode(chunk) : chunk.toString('latin1')
    } catch {
      // The chunk may start inside a character, which is no fault.
      const lenient = iconv.decode(chunk, encoding!)
      throw invalid(line + countLines(lenient.slice(0, Math.max(0, lenient.indexOf(REPLACEMENT, 3)))))
    }
    line += countLines(text)
    afterReturn = text.endsWith('\r')
    yield text
  }
  try {
    yield decode?.() ?? ''
  } catch {
    throw invalid(line)
  }
}

async function unpacked(bytes: Chunks<Buffer>): Promise<Chunks<Buffer>> {
  const head = Buffer.concat(await bytes.peek(2))
  return head[0] === 0x1f && head[1] === 0x8b ? new Chunks(gunzip(bytes)) : bytes
}

async function* gunzip(bytes: AsyncIterable<Buffer>): AsyncGenerator<Buffer, void> {
  try {
    yield* pipeline(Readable.from(bytes, { objectMode: false }), createGunzip({ chunkSize: SAMPLE_BYTES }), ignore)
  } catch (error) {
    if (!String((error as NodeJS.ErrnoException).code).startsWith('Z_')) throw error
    throw new InputError(undefined, `The gzip data is damaged or cut short (${messageOf(error)})`)
  }
}
