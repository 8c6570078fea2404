import { invalidArgument } from '../../base/errors.js'
import type { Context } from '../command.js'
import { type Flag, flag } from '../flags.js'
import { fileLines } from '../lines.js'

export const SPLITS_FILE: Flag = flag('-sf --splits-file <file>', 'a file with one split row a line')
export const BASE64: Flag = flag('-b64 --base64encoded', 'the rows in the file or output are in Base64')

/** No escapes are read. Empty lines are skipped. */
export async function splitsFromFile({ args }: Context): Promise<Buffer[]> {
  const path = args.text(SPLITS_FILE)
  const splits: Buffer[] = []
  if (path === undefined) return splits
  let number = 0
  for await (const line of fileLines(path)) {
    number++
    if (line.length === 0) continue
    if (args.has(BASE64) && !/^[\w+/-]{2,}={0,2}$/.test(line.toString())) {
      throw invalidArgument(`${path}, line ${number}: not Base64`)
    }
    splits.push(args.has(BASE64) ? Buffer.from(line.toString(), 'base64') : line)
  }
  return splits
}
