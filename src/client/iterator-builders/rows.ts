// Builders of the iterators that work on whole rows.

import { invalidArgument } from '../../base/errors.js'
import * as is from '../../base/value-checks.js'
import { type BytesLike, toBytes } from '../../data/bytes.js'
import { type Builder, builder, type Placement, type PlainBuilder, setting, taking } from './setting.js'

export interface TermOptions extends Placement {
  /** A document must hold all of these. */
  readonly terms: readonly BytesLike[]
  /** And none of these. */
  readonly without?: readonly BytesLike[] | undefined
}

interface BufferOptions extends Placement {
  /** In bytes, or as `64M`. A larger row or family fails the scan. Default 32 MiB. */
  readonly maxBufferSize?: number | string | undefined
}

function plain(name: string, shortName: string, priority: number, fields: Record<string, is.Check> = {}): PlainBuilder {
  return builder(name, taking(fields), (options) => setting(shortName, priority, { ...options }))
}

const BUFFER = {
  maxBufferSize: is.such('a number, or a size such as 64M', (value) => ['number', 'string'].includes(typeof value)),
}
const TERMS = { terms: is.listOf(is.bytes), without: is.listOf(is.bytes) }

/** Makes the mutation of `deleteRow` hide all that is older in its row. */
export const rowDeleting: PlainBuilder = plain('rowDeleting', 'rowdelete', 5)
export const firstEntryInRow: PlainBuilder<Placement & { readonly scansBeforeSeek?: number | undefined }> = plain(
  'firstEntryInRow',
  'firstEntry',
  43,
  { scansBeforeSeek: is.count },
)
export const keysOnly: PlainBuilder = plain('keysOnly', 'keyset', 44)
export const familyCounts: PlainBuilder = plain('familyCounts', 'familycount', 45)
/** Read its cells with `decodeWholeFamily`. */
export const wholeFamily: PlainBuilder<BufferOptions> = plain('wholeFamily', 'wholefamily', 50, BUFFER)
/** Read its cells with `decodeWholeRow`. */
export const wholeRow: PlainBuilder<BufferOptions> = plain('wholeRow', 'wholerow', 51, BUFFER)
export const devNull: PlainBuilder = plain('devNull', 'devnull', 60)
export const debug: PlainBuilder = plain('debug', 'debug', 61)

/** Hides rows with more cells than `maxColumns`. In a compaction it drops them for good. */
export const largeRows: Builder<Placement & { readonly maxColumns: number }> = builder(
  'largeRows',
  taking({ maxColumns: is.count }, { required: ['maxColumns'] }),
  ({ maxColumns, ...rest }) => setting('largerow', 25, { ...rest, max_columns: maxColumns }),
)

function encodeTerms({ terms: wanted, without = [], ...rest }: TermOptions): Placement & Record<string, unknown> {
  if (wanted.length === 0) throw invalidArgument('terms must hold at least one term')
  const all = [...wanted, ...without]
  return {
    ...rest,
    columnFamilies: all.map((term) => `${toBytes(term).toString('base64')}\n`).join(''),
    notFlag: Buffer.from(all.map((_, at) => Number(at >= wanted.length))).toString('base64'),
  }
}

/** For a table of shard, term and document id. Each match is a cell whose qualifier is the document id. */
export const intersect: Builder<TermOptions> = builder(
  'intersect',
  taking<TermOptions>(TERMS, { required: ['terms'] }),
  (options) => setting('intersect', 40, encodeTerms(options)),
)

/** For a table that holds documents beside their index. Each match is a cell whose value is the document. */
export const indexedDocuments: Builder<
  TermOptions & { readonly indexFamily?: string | undefined; readonly docFamily?: string | undefined }
> = builder(
  'indexedDocuments',
  taking({ ...TERMS, indexFamily: is.text, docFamily: is.text }, { required: ['terms'] }),
  (options) => setting('indexeddoc', 41, encodeTerms(options)),
)
