import { Chunks } from './chunks.js'
import { type CsvOptions, findLayout } from './csv-layout.js'
import { readCsv } from './csv-reader.js'
import { InputError } from './input-error.js'
import { readJson } from './json-reader.js'
import type { Notify } from './notices.js'
import type { SourceRecord } from './record.js'
import { readText } from './text.js'

export const INPUT_FORMATS = ['csv', 'tsv', 'jsonl', 'json'] as const

export interface Input {
  /** For messages, and a hint of the format. */
  readonly name: string
  readonly bytes: AsyncIterable<Buffer>
}

export interface ReadOptions extends CsvOptions {
  readonly format?: (typeof INPUT_FORMATS)[number] | undefined
  readonly encoding?: string | undefined
  readonly notify: Notify
}

const SAMPLE_CHARS: number = 2 ** 16

/** Batches of records. A fault is thrown in its place among them. `wanted` are columns that help to find the header. */
export async function* readRecords(
  input: Input,
  wanted: readonly string[],
  options: ReadOptions,
): AsyncGenerator<Iterable<SourceRecord>, void> {
  const text = new Chunks(readText(input.bytes, options.encoding, options.notify))
  const sample = (await text.peek(SAMPLE_CHARS)).join('')
  if (/^[^\r\n]*\0/.test(sample)) throw new InputError(1, 'This is binary data, not CSV, TSV or JSON')
  const isJson = options.format
    ? options.format.startsWith('json')
    : /^\s*(\{\s*["}]|\[\s*[{\]])/.test(sample) || /\.(jsonl?|ndjson)(\.gz)?$/i.test(input.name)
  if (isJson) return yield* readJson(text)
  const delimiter = options.delimiter ?? (options.format === 'tsv' ? '\t' : undefined)
  yield* readCsv(text, findLayout(sample, wanted, { ...options, delimiter }), options.notify)
}
