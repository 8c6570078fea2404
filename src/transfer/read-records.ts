import { Chunks } from './chunks.js'
import { type CsvOptions, findLayout } from './csv-layout.js'
import { readCsv } from './csv-reader.js'
import { InputError } from './input-error.js'
import { readJson } from './json-reader.js'
import { findWrappedList, listAt } from './json-wrapper.js'
import { type Notify, quoted } from './notices.js'
import type { SourceRecord } from './record.js'
import { BINARY, readText } from './text.js'

export const INPUT_FORMATS = ['csv', 'tsv', 'jsonl', 'json'] as const

export interface Input {
  /** For messages, and a hint of the format. */
  readonly name: string
  readonly bytes: AsyncIterable<Buffer>
}

export interface ReadOptions extends CsvOptions {
  readonly format?: (typeof INPUT_FORMATS)[number] | undefined
  readonly encoding?: string | undefined
  /** The member of a JSON object that lists the records. Dots lead into nested objects. */
  readonly recordsIn?: string | undefined
  /** Hears what the file was taken to be. */
  readonly onFormat?: Notify | undefined
}

type Batches = AsyncGenerator<Iterable<SourceRecord>, void>

const SAMPLE_CHARS: number = 2 ** 16

/** Batches of records. A fault is thrown in its place among them. `wanted` are columns that help to find the header. */
export async function* readRecords(input: Input, wanted: readonly string[], options: ReadOptions): Batches {
  const whole = readText(input.bytes, options.encoding, options.notify)
  const text = new Chunks(options.skipLines ? afterLines(whole, options.skipLines) : whole)
  const sample = (await text.peek(SAMPLE_CHARS)).join('')
  if (/^[^\r\n]*\0/.test(sample)) throw new InputError(undefined, BINARY)
  const isJson = options.format
    ? options.format.startsWith('json')
    : /^\s*(\{\s*["}]|\[\s*[{\]])/.test(sample) || /\.(jsonl?|ndjson|geojson)(\.gz)?$/i.test(input.name)
  if (isJson) return yield* jsonRecords(input.name, text, wanted, options)
  if (options.recordsIn !== undefined) throw new InputError(undefined, '--records-in is for JSON, and this is not')
  const delimiter = options.delimiter ?? (options.format === 'tsv' ? '\t' : undefined)
  const layout = findLayout({ name: input.name, sample }, wanted, { ...options, delimiter })
  options.onFormat?.(`text with the delimiter ${quoted(layout.delimiter)}`)
  yield* readCsv(text, layout, options)
}

async function* jsonRecords(
  name: string,
  text: Chunks<string>,
  wanted: readonly string[],
  options: ReadOptions,
): Batches {
  const { format, notify, header, columns, comment } = options
  if ((header ?? columns ?? comment) !== undefined)
    throw new InputError(
      undefined,
      'This is JSON, but --header, --no-header, --columns and --comment are for CSV and TSV',
    )
  const isLines = format ? format === 'jsonl' : /\.(jsonl|ndjson)(\.gz)?$/i.test(name)
  const list = options.recordsIn ?? (isLines ? undefined : await findWrappedList(text, wanted, notify))
  options.onFormat?.(list === undefined ? 'JSON' : `JSON with its records in ${quoted(list)}`)
  yield* readJson(list === undefined ? text : listAt(text, list, notify), 1 + (options.skipLines ?? 0))
}

/** The lines are dropped unread, so a quote in them opens nothing. */
async function* afterLines(text: AsyncIterable<string>, lines: number): AsyncGenerator<string, void> {
  let left = lines
  let afterReturn = false
  for await (const chunk of text) {
    let at = 0
    for (; at < chunk.length && (left > 0 || afterReturn); at++) {
      const endsPair = afterReturn && chunk[at] === '\n'
      afterReturn = left > 0 && chunk[at] === '\r'
      if (endsPair) continue
      if (left === 0) break
      if (afterReturn || chunk[at] === '\n') left--
    }
    yield chunk.slice(at)
  }
}
