// Guesses the code page of a data file that is not Unicode.
import { isAscii, isUtf8 } from 'node:buffer'
import { analyse } from 'chardet'
import iconv from 'iconv-lite'
import { InputError } from './input-error.js'
import { type Notify, quoted } from './notices.js'

const WESTERN = /^(ISO-8859-1|windows-1252)$/
const LATIN = /^(ISO-8859-[129]|windows-125[0247])$/
/** Runs, and bytes that windows-1252 has little use for but DOS, Mac and Japanese code pages do. */
const FOREIGN_BYTES = /[\x80-\xff]{3,}|[\x81-\x83\x86-\x89\x8d-\x90]/g
/** The detector's confidence runs from 0 to 100. */
const CONFIDENCE_MIN = 30
const LEAD_MIN = 15

/** `sample` starts on `line`, and holds the file's first bytes that are not ASCII. */
export function guessEncoding(sample: Buffer, line: number, notify: Notify): string {
  const lines = sample.toString('latin1').split(/\r\n?|\n/)
  const telling = lines.map((text) => Buffer.from(text, 'latin1')).filter((bytes) => !isAscii(bytes))
  // One line of UTF-8 outweighs the rest: the decoder then names the line that is damaged.
  if (telling.some(isMostlyUtf8)) return 'utf-8'
  const firstLine = line + lines.findIndex((text) => /[\x80-\xff]/.test(text))
  const { encoding, sure } = guessCodePage(Buffer.concat(telling))
  const example = quoted(iconv.decode(telling[0]!, encoding))
  if (!sure) {
    throw new InputError(
      firstLine,
      `The text is not UTF-8, and its encoding is unclear. Name it: with --encoding ${encoding} this line reads ${example}`,
    )
  }
  notify(`Not UTF-8, so read as ${encoding}: line ${firstLine} is ${example}. If that is wrong, use --encoding.`)
  return encoding
}

/** Code pages seldom spell valid UTF-8 by chance, so UTF-8 with a stray byte is told by its good characters. */
function isMostlyUtf8(line: Buffer): boolean {
  if (isUtf8(line)) return true
  const chars = line.toString().match(/\P{ASCII}/gu) ?? []
  return chars.filter((char) => char === '\uFFFD').length * 2 <= chars.length
}

function guessCodePage(bytes: Buffer): { encoding: string; sure: boolean } {
  const text = bytes.toString('latin1')
  const highBytes = (pattern: RegExp): number => text.match(pattern)?.join('').length ?? 0
  // Western languages have an accent here and there, where other scripts have whole words of such bytes.
  const latin = highBytes(FOREIGN_BYTES) * 4 < highBytes(/[\x80-\xff]+/g)
  const matches = analyse(bytes).filter(
    ({ name }) => iconv.encodingExists(name) && !name.startsWith('UTF') && (latin || !LATIN.test(name)),
  )
  const [best, second] = matches
  const rival = latin ? matches.find(({ name }) => WESTERN.test(name)) : second
  const leads = best && best.confidence >= CONFIDENCE_MIN && best.confidence - (rival?.confidence ?? 0) >= LEAD_MIN
  if (latin && !leads) return { encoding: 'windows-1252', sure: true }
  return { encoding: best?.name ?? 'windows-1252', sure: !latin && leads === true }
}
