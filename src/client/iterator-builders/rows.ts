// Builders of the iterators that work on whole rows.
import { invalidArgument } from '../../base/errors.js'
import { type BytesLike, toBytes } from '../../data/bytes.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import { listOption } from '../options.js'
import { type Placement, setting } from './setting.js'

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

type Builder<Options = Placement> = (options?: Options) => IteratorSetting

function plain(shortName: string, priority: number): Builder {
  return (options) => setting(shortName, priority, { ...options })
}

/** Makes the mutation of `deleteRow` hide all that is older in its row. */
export const rowDeleting: Builder = plain('rowdelete', 5)
export const firstEntryInRow: Builder<Placement & { readonly scansBeforeSeek?: number | undefined }> = plain(
  'firstEntry',
  43,
)
export const keysOnly: Builder = plain('keyset', 44)
export const familyCounts: Builder = plain('familycount', 45)
/** Read its cells with `decodeWholeFamily`. */
export const wholeFamily: Builder<BufferOptions> = plain('wholefamily', 50)
/** Read its cells with `decodeWholeRow`. */
export const wholeRow: Builder<BufferOptions> = plain('wholerow', 51)
export const devNull: Builder = plain('devnull', 60)
export const debug: Builder = plain('debug', 61)

/** Hides rows with more cells than `maxColumns`. In a compaction it drops them for good. */
export function largeRows({ maxColumns, ...rest }: Placement & { readonly maxColumns: number }): IteratorSetting {
  return setting('largerow', 25, { ...rest, max_columns: maxColumns })
}

function encodeTerms({ terms, without, ...rest }: TermOptions): Placement & Record<string, unknown> {
  const wanted = listOption('terms', terms) ?? []
  if (wanted.length === 0) throw invalidArgument('terms must hold at least one term')
  const all = [...wanted, ...(listOption('without', without) ?? [])]
  return {
    ...rest,
    columnFamilies: all.map((term) => `${toBytes(term).toString('base64')}\n`).join(''),
    notFlag: Buffer.from(all.map((_, at) => Number(at >= wanted.length))).toString('base64'),
  }
}

/** For a table of shard, term and document id. Each match is a cell whose qualifier is the document id. */
export function intersect(options: TermOptions): IteratorSetting {
  return setting('intersect', 40, encodeTerms(options))
}

/** For a table that holds documents beside their index. Each match is a cell whose value is the document. */
export function indexedDocuments(
  options: TermOptions & { readonly indexFamily?: string | undefined; readonly docFamily?: string | undefined },
): IteratorSetting {
  return setting('indexeddoc', 41, encodeTerms(options))
}
