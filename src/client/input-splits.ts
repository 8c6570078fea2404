import * as Schema from 'effect/Schema'
import { jsonCodec } from '../base/codec.js'
import { newerFormat } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { spanRange } from '../data/row-span.js'
import { ScanShape } from '../protocol/data-calls.js'
import { PackedRanges } from '../protocol/packed-ranges.js'
import type { Connection } from './connection.js'
import type { Scan } from './scan.js'
import { BATCH_SCAN, type ScanOptions, type Selection, toReadPlan } from './scan-options.js'
import { scanTable } from './table-scan.js'
import { locateTablets } from './tablet-list.js'

const VERSION = 1

/** One worker's share of a scan. It is plain JSON, and grants nothing: the reader's own authorizations are checked. */
export interface InputSplit {
  readonly version: number
  readonly table: string
  /** The id of the server that had the rows. */
  readonly server?: string
  /** What to read. Its shape is not part of the API. */
  readonly selection: unknown
}

export type InputSplitOptions = Pick<ScanOptions, Selection | 'signal'>
export type SplitScanOptions = Omit<ScanOptions, Selection>

/** A later release may add fields, and a queue of jobs its own. */
export const inputSplit: is.Check = is.shape<InputSplit>(
  { version: is.count, table: is.text, server: is.text, selection: is.anything },
  { required: ['version', 'table', 'selection'], tolerates: (name) => !(name in BATCH_SCAN) },
)

const Selected = Schema.Struct({ ranges: PackedRanges, offline: Schema.optional(Schema.Boolean), ...ScanShape.fields })
type Selected = typeof Selected.Type & { readonly snapshot?: string | undefined }

/** That of a snapshot has a shape which release 0.1.0 refuses, as it would otherwise read the table itself. */
const selectionCodec = jsonCodec(
  Schema.Union([Selected, Schema.Struct({ snapshot: Schema.String, selected: Selected })]),
  'The input split',
  'INVALID_ARGUMENT',
)

function encodeSelection({ snapshot, ...selected }: Selected): unknown {
  return selectionCodec.encode(snapshot === undefined ? selected : { snapshot, selected })
}

/** One for each tablet that the ranges touch, in order. They stay right however the table is reshaped later. */
export async function inputSplits(
  connection: Connection,
  table: string,
  options: InputSplitOptions,
): Promise<InputSplit[]> {
  const { ranges, columns, authorizations, iterators, offline, snapshot } = toReadPlan(options, connection.timeoutMs)
  const tablets = await connection.persist(
    (signal) => locateTablets(connection.router, table, signal, snapshot),
    options,
  )
  let next = 0
  return tablets.flatMap(({ server, ...span }) => {
    const within = spanRange(span)
    const inside = []
    for (; next < ranges.length; next++) {
      const range = ranges[next]!.intersect(within)
      if (range) inside.push(range)
      if (within.end && !ranges[next]!.endsBefore(within.end)) break
    }
    if (inside.length === 0) return []
    const selection = encodeSelection({ ranges: inside, columns, authorizations, iterators, offline, snapshot })
    return { version: VERSION, table, ...(server && { server }), selection }
  })
}

function selectionOf(split: InputSplit): Selected {
  if (split.version > VERSION) throw newerFormat('The input split', split.version, VERSION)
  const decoded = selectionCodec.decode(split.selection)
  return 'selected' in decoded ? { ...decoded.selected, snapshot: decoded.snapshot } : decoded
}

export function scanSplit(connection: Connection, split: InputSplit, options: SplitScanOptions): Scan {
  const { ranges, columns, authorizations, iterators, offline, snapshot } = selectionOf(split)
  const selection = { range: ranges, columns, authorizations, iterators, offline, snapshot }
  return scanTable(connection, split.table, { ...options, ...selection })
}

export function narrowedSplit(
  split: InputSplit,
  narrow: (asked: readonly Buffer[] | undefined) => readonly Buffer[],
): InputSplit {
  const selection = selectionOf(split)
  const narrowed = { ...selection, authorizations: narrow(selection.authorizations) }
  return { version: split.version, table: split.table, selection: encodeSelection(narrowed) }
}
