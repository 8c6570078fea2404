// One step of a reader through one tablet's changes. docs/architecture.md has the design.
//
// A mark moves only to a position up to which every change to its rows has been handed over. The sources that overlap a row
// are in the order of their positions, so the first that ends after the mark holds the next change of the rows that both share.
import { assert, MoraineError } from '../../base/errors.js'
import { BatchBuilder } from '../../data/batch-builder.js'
import { compareSpans, viewOf } from '../../data/bytes.js'
import { CellBatch, Flag, Slot } from '../../data/cell-batch.js'
import { cutInterval, intervalOfSpan, overlaps, type RowInterval } from '../../data/row-interval.js'
import { sameBound } from '../../data/row-span.js'
import { isGap, type RangeEventKind } from '../../metadata/change-history.js'
import type { Stretch } from './change-buffer.js'
import type { Source } from './tablet-changes.js'

/** The changes to these rows have been read up to and including `position`. */
export interface Mark extends RowInterval {
  readonly position: number
}

export interface Step {
  /** In order. They cover the same rows as before. */
  readonly marks: readonly Mark[]
  /** The mark that the cells or the event belong to. */
  readonly moved?: Mark | undefined
  /** The first cell of each mutation has `StartsMutation`. */
  readonly cells: CellBatch
  /** One for each mutation. */
  readonly positions: readonly number[]
  readonly event?: RangeEventKind | undefined
  /** Holds the next change of a mark that is behind. */
  readonly unread: Source | undefined
  /** Of the changes that were looked at. */
  readonly bytes: number
}

export interface Reading {
  readonly sources: readonly Source[]
  readonly last: number
  /** Whether the reader asked for the cell, and may see it. */
  shows(batch: CellBatch, cell: number): boolean
  readonly bytesMax: number
}

type Placed = Source & { readonly rows: RowInterval }

/** The marks of a reader who wants all that is kept of these rows. */
export function marksAtStart(rows: RowInterval, sources: readonly Source[]): Mark[] {
  let marks: Mark[] = [{ ...rows, position: 0 }]
  for (const { span, through } of sources.filter(isGap)) {
    marks = marks.flatMap((mark) => {
      const { before, inside, after } = cutInterval(mark, intervalOfSpan(span))
      const raised = inside && { ...inside, position: Math.max(inside.position, through) }
      return [before, raised, after].filter((piece) => piece !== undefined)
    })
  }
  return joined(marks)
}

/** Reads on for the mark that is furthest behind. The marks are in order, and within the tablet. */
export async function stepThrough(given: readonly Mark[], reading: Reading): Promise<Step> {
  const sources = reading.sources.map((source) => ({ ...source, rows: intervalOfSpan(source.span) }))
  if (given.some(({ position }) => position > reading.last))
    throw expired('The table has been restored to a time before the cursor')
  const marks = skippingQuiet(given, sources, reading.last)
  const next = furthestBehind(marks, sources)
  if (!next) return { marks, cells: CellBatch.EMPTY, positions: [], unread: undefined, bytes: 0 }

  const { mark, source } = next
  if (isGap(source))
    throw expired('They are older than table.changes.retention, or were made while it was off, or before a repair')
  const { before, inside, after } = cutInterval(mark, source.rows)
  const stretches = (await source.read?.(inside!.position, reading.bytesMax)) ?? []
  const { position, ...found } = source.event
    ? { position: source.through, cells: CellBatch.EMPTY, positions: [], event: source.event.kind, bytes: 0 }
    : select(stretches, inside!, source, reading)
  assert(position > mark.position && position <= source.through, 'A step through changes left its source')
  const moved = { ...inside!, position }
  const pieces = [before, moved, after].filter((piece) => piece !== undefined)
  const now = marks.flatMap((each) => (each === mark ? pieces : each))
  return { ...found, marks: now, moved, unread: furthestBehind(now, sources)?.source }
}

function nextSource(mark: Mark, sources: readonly Placed[]): number {
  return sources.findIndex(({ through, rows }) => through > mark.position && overlaps(rows, mark))
}

function furthestBehind(
  marks: readonly Mark[],
  sources: readonly Placed[],
): { mark: Mark; source: Placed } | undefined {
  let best: { mark: Mark; at: number } | undefined
  for (const mark of marks) {
    const at = nextSource(mark, sources)
    const isBehind = !best || at < best.at || (at === best.at && mark.position < best.mark.position)
    if (at >= 0 && isBehind) best = { mark, at }
  }
  return best && { mark: best.mark, source: sources[best.at]! }
}

/** Moves marks over positions that hold nothing for their rows, so that those of merged tablets meet and become one. */
function skippingQuiet(marks: readonly Mark[], sources: readonly Placed[], last: number): Mark[] {
  const moved = marks.map((mark) => {
    const source = sources[nextSource(mark, sources)]
    if (!source) return { ...mark, position: last }
    const { before, after } = cutInterval(mark, source.rows)
    return before || after ? mark : { ...mark, position: Math.max(mark.position, source.after) }
  })
  return joined(moved)
}

function joined(marks: readonly Mark[]): Mark[] {
  const all: Mark[] = []
  for (const mark of marks) {
    const previous = all.at(-1)
    if (previous?.position === mark.position && sameBound(previous.end, mark.start))
      all[all.length - 1] = { ...previous, end: mark.end }
    else all.push(mark)
  }
  return all
}

/** The visible cells of the mark's mutations, and the position of the last mutation that was looked at. */
function select(
  stretches: readonly Stretch[],
  mark: Mark,
  { through }: Source,
  { shows, bytesMax }: Reading,
): Pick<Step, 'cells' | 'positions' | 'bytes'> & { readonly position: number } {
  const out = new BatchBuilder()
  const positions: number[] = []
  const firstCells: number[] = []
  const holds = rowTest(mark)
  let { position } = mark
  let bytes = 0
  for (const { after, cells } of stretches) {
    for (let cell = 0, own = after + 1; cell < cells.count && own <= through && bytes < bytesMax; own++) {
      const isWanted = own > mark.position && holds(cells, cell)
      const first = out.count
      do {
        if (own > mark.position) bytes += cells.cellBytes(cell) + Slot.Count
        if (isWanted && shows(cells, cell)) out.addCell(cells, cell)
      } while (++cell < cells.count && !cells.has(cell, Flag.StartsMutation))
      position = Math.max(position, own)
      if (out.count === first) continue
      positions.push(own)
      firstCells.push(first)
    }
  }
  const cells = out.build()
  // A mutation's first cell may be hidden, and the other flags would tell who chose its timestamp.
  for (let at: number = Slot.Flags; at < cells.index.length; at += Slot.Count) cells.index[at]! &= Flag.Deleted
  for (const first of firstCells) cells.index[first * Slot.Count + Slot.Flags]! |= Flag.StartsMutation
  return { cells, positions, position, bytes }
}

function rowTest({ start, end }: RowInterval): (batch: CellBatch, cell: number) => boolean {
  const [first, beyond] = [viewOf(start), end && viewOf(end)]
  return ({ view, index }, cell) => {
    const [from, to] = [index[cell * Slot.Count]!, index[cell * Slot.Count + Slot.Family]!]
    return (
      compareSpans(view, from, to, first, 0, start.length) >= 0 &&
      (!beyond || compareSpans(view, from, to, beyond, 0, beyond.byteLength) < 0)
    )
  }
}

function expired(why: string): MoraineError {
  return new MoraineError(
    'CURSOR_EXPIRED',
    `The changes that follow the cursor are no longer kept. ${why}. Read the table anew from a snapshot, and follow its changes from there`,
  )
}
