import { isUtf8 } from 'node:buffer'
import { binaryFormat } from '../../base/binary-files.js'
import { invalidArgument } from '../../base/errors.js'
import { NOT_UTF8 } from '../../base/text-encoding.js'
import type { Context } from '../command.js'
import { type Flag, flag } from '../flags.js'
import { fileLines } from '../lines.js'

export const SPLITS_FILE: Flag = flag('-sf --splits-file <file>', 'a file with one split row a line')
export const BASE64: Flag = flag('-b64 --base64encoded', 'the rows in the file or output are in Base64')

/** A high byte before a letter, after several letters, or in a long run. */
const WORD = /[\x80-\xff][a-z]|[a-z]{2}[\xc0-\xfe]|[\xc0-\xfe]{4}/i

/** No escapes are read. Blank lines are skipped. */
export async function splitsFromFile({ args }: Context): Promise<Buffer[]> {
  const path = args.text(SPLITS_FILE)
  const splits: Buffer[] = []
  if (path === undefined) return splits
  let number = 0
  let codePageLine: number | undefined
  let isBinary = false
  for await (const line of fileLines(path)) {
    number++
    if (line.length === 0) continue
    if (args.has(BASE64) && !/^[\w+/-]{2,}={0,2}$/.test(line.toString())) {
      throw invalidArgument(`${path}, line ${number}: not Base64`)
    }
    const format = number === 1 ? binaryFormat(line) : undefined
    if (format) throw invalidArgument(`${path}: ${format}`)
    const chars = line.toString('latin1')
    isBinary ||= /[^\t -~\x80-\xff]/.test(chars)
    if (!isUtf8(line) && WORD.test(chars)) codePageLine ??= number
    splits.push(args.has(BASE64) ? Buffer.from(line.toString(), 'base64') : line)
  }
  // Rows may be any bytes, but words in a code page would never match the UTF-8 rows that they are meant for.
  if (codePageLine !== undefined && !isBinary)
    throw invalidArgument(`${path}, line ${codePageLine}: ${NOT_UTF8}, or give binary rows in Base64 with -b64`)
  // A line of spaces is a blank line, except among rows of its own width, such as one for every character.
  const isUniform = splits.every((split) => split.length === splits[0]!.length)
  return isUniform || isBinary ? splits : splits.filter((split) => !/^[ \t]+$/.test(split.toString('latin1')))
}
