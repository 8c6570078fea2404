import { readFile } from 'node:fs/promises'
import { binaryFormat } from '../base/binary-files.js'
import { invalidArgument } from '../base/errors.js'
import { decodeText, isDecoded, NOT_UTF8 } from '../base/text-encoding.js'

/** For a file with comments. Each value that is taken from it must pass `isDecoded`. */
export async function readSettingsText(path: string): Promise<string> {
  const bytes = await readFile(path)
  const format = binaryFormat(bytes)
  if (format) throw invalidArgument(format)
  return decodeText(bytes)
}

/** For a file of which every character counts. */
export async function readSecretText(path: string): Promise<string> {
  const text = await decodeText(await readFile(path))
  if (!isDecoded(text)) throw invalidArgument(`${path}: ${NOT_UTF8}`)
  return text
}
