// Tells files that are not text, so that no message blames their encoding.
import { isUtf8 } from 'node:buffer'

const CONVERT = 'Save it as CSV or JSON Lines'
const UNPACK = 'Unpack it first'

/** By the first bytes, in hexadecimal. */
const FORMATS: readonly (readonly [magic: RegExp, what: string])[] = [
  [/^(504b0304|d0cf11e0)/, 'a spreadsheet workbook or a ZIP archive. Save or unpack it as CSV'],
  [/^50415231/, `a Parquet file. ${CONVERT}`],
  [/^(4152524f5731|46454131|ffffffff....0000)/, `an Arrow or Feather file. ${CONVERT}`],
  [/^4f626a01/, `an Avro file. ${CONVERT}`],
  [/^4f5243[01]/, `an ORC file. ${CONVERT}`],
  [/^53514c69746520666f726d6174/, `an SQLite database. ${CONVERT}`],
  [/^.{16}4455434b/, `a DuckDB database. ${CONVERT}`],
  [/^(89484446|934e554d5059)/, `an HDF5 or NumPy file. ${CONVERT}`],
  [/^1f8b08/, `compressed with gzip. ${UNPACK}`],
  [/^28b52ffd/, `compressed with Zstandard. ${UNPACK}`],
  [/^425a683.314159/, `compressed with bzip2. ${UNPACK}`],
  [/^(fd377a585a|377abcaf|04224d18)/, `compressed with xz, 7-Zip or LZ4. ${UNPACK}`],
  [/^255044462d/, 'a PDF document, not text'],
  [/^(89504e47|ffd8ffe|47494638)/, 'an image, not text'],
]

function controlsIn(text: string): string[] {
  return text.match(/[^\t-\r\P{Cc}\x7f-\x9f]/gu) ?? []
}

/** A sentence that names the format, if it is a known one. A header may start with the same letters, but is plain text. */
export function binaryFormat(head: Buffer): string | undefined {
  const hex = head.toString('hex', 0, 16)
  const what = FORMATS.find(([magic]) => magic.test(hex))?.[1]
  if (what === undefined) return undefined
  const start = head.toString('latin1', 0, 1024)
  const isPlain = controlsIn(start).length === 0 && (!start.startsWith('%PDF') || isUtf8(head))
  return isPlain ? undefined : `This is ${what}`
}

/** For bytes that did not decode. Text uses a control character or two as separators, but not many kinds. */
export function looksBinary(sample: string): boolean {
  const controls = controlsIn(sample)
  return /^[^\r\n]*\0/.test(sample) || (new Set(controls).size > 3 && controls.length * 100 > sample.length)
}
