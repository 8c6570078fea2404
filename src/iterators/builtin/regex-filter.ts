// Matching costs at most the size of the compiled pattern times the length of the field. Both that product and the
// work between two turns of the event loop are bounded, so no pattern can stall a server.
import { RE2JS } from 're2js'
import { invalidArgument, messageOf } from '../../base/errors.js'
import { type CellBatch, type Field, Slot } from '../../data/cell-batch.js'
import type { CellView } from '../cell-view.js'
import { booleanOption, type IteratorDefinition, type IteratorOptions, readOption } from '../definition.js'
import { defineFilter, type FilterDefinition } from '../filter.js'
import type { CellIterator, IteratorEnvironment } from '../iterator.js'
import { batchesOf, generated } from './generated.js'
import { USER } from './options.js'

const PATTERN_CHARS_MAX = 2048
const PROGRAM_SIZE_MAX = 4096
/** About half a second for the worst pattern, which is well within a lease. */
const CELL_STEPS_MAX = 2 ** 24
const SLICE_STEPS = 2 ** 19

const FIELDS: ReadonlyArray<readonly [option: string, field: Field, name: string]> = [
  ['rowRegex', Slot.Row, 'row'],
  ['colfRegex', Slot.Family, 'family'],
  ['colqRegex', Slot.Qualifier, 'qualifier'],
  ['valueRegex', Slot.Value, 'value'],
]

interface FieldPattern {
  readonly field: Field
  readonly pattern: RE2JS
  readonly size: number
}

/** How many characters and classes a pattern has once its counted repeats are written out. */
function expandedLength(unescaped: string): number {
  const outer: number[] = []
  let length = 0
  let last = 0
  for (const [token, least, most] of unescaped.matchAll(/\[\^?\]?[^\]]*\]|\{(\d+)(?:,(\d*))?\}|\(\?[a-zA-Z-]*\)|./gs)) {
    if (token === '(') {
      outer.push(length)
      length = 0
    } else if (token === ')') {
      last = length
      length += outer.pop() ?? 0
    } else if (least) {
      length -= last
      last *= Math.max(1, Number(least), Number(most ?? 0))
      length += last
    } else if (!/^(\(\?|[*+?])/.test(token)) {
      last = 1
      length++
    }
  }
  return length
}

function tooLarge(): Error {
  return invalidArgument(`the pattern needs more than ${PROGRAM_SIZE_MAX} instructions; repeat less`)
}

function compile(text: string): RE2JS {
  if (text.length > PATTERN_CHARS_MAX)
    throw invalidArgument(`a pattern may have at most ${PATTERN_CHARS_MAX} characters`)
  const unescaped = text.replace(/\\Q(.*?)(?:\\E|$)|\\[pPx]\{[^}]*\}|\\./gs, (_, quoted?: string) =>
    '_'.repeat(quoted?.length ?? 1),
  )
  // Java gives these a meaning, and the engine would silently read them as plain characters.
  if (/\[\^?\]?[^\]]*(&&|\[)/.test(unescaped)) {
    throw invalidArgument(
      'nested and intersected character classes are not supported; write \\[ or \\& for the character itself',
    )
  }
  // Compiling takes as long as its result is large.
  if (!(expandedLength(unescaped) <= PROGRAM_SIZE_MAX)) throw tooLarge()
  let pattern: RE2JS
  try {
    pattern = RE2JS.compile(text)
  } catch (error) {
    throw invalidArgument(
      `${messageOf(error)} (back-references, look-around, atomic groups and possessive quantifiers are not supported)`,
    )
  }
  if (pattern.programSize() <= PROGRAM_SIZE_MAX) return pattern
  throw tooLarge()
}

function patternsOf(options: IteratorOptions): FieldPattern[] {
  return FIELDS.filter(([option]) => options[option] !== undefined).map(([option, field]) => {
    const pattern = options[option] === '' ? compile('') : readOption(options, option, compile)
    return { field, pattern, size: pattern.programSize() }
  })
}

function decoder(encoding: string): (cell: CellView, field: Field) => string {
  if (/^utf-?8$/i.test(encoding)) return (cell, field) => cell.text(field)
  // TextDecoder would read this one as Windows-1252.
  if (/^(iso-?8859[-_]1|latin1)$/i.test(encoding))
    return (cell, field) => cell.batch.text(cell.position, field, 'latin1')
  const other = new TextDecoder(encoding)
  return (cell, field) => other.decode(cell.field(field))
}

function stepsFor(patterns: readonly FieldPattern[], batch: CellBatch, cell: number): number {
  let steps = 0
  for (const { field, size } of patterns) steps += (batch.fieldLength(cell, field) + 1) * size
  return steps
}

function predicateOf(patterns: readonly FieldPattern[], options: IteratorOptions): (cell: CellView) => boolean {
  const textOf = readOption(options, 'encoding', decoder, decoder('UTF-8'))
  const any = booleanOption(options, 'orFields')
  const substring = booleanOption(options, 'matchSubstring')
  return (cell) => {
    if (stepsFor(patterns, cell.batch, cell.position) > CELL_STEPS_MAX) {
      throw invalidArgument(
        `A cell is too large for these patterns: its bytes times their instructions exceed ${CELL_STEPS_MAX}; use a shorter pattern, or grep`,
      )
    }
    for (const { field, pattern } of patterns) {
      const text = textOf(cell, field)
      if ((substring ? pattern.test(text) : pattern.testExact(text)) === any) return any
    }
    return !any
  }
}

/** Cuts batches so that matching one takes a bounded time, and lets other tasks run in between. */
function sliced(source: CellIterator, patterns: readonly FieldPattern[], { pace }: IteratorEnvironment): CellIterator {
  const sliceEnd = (batch: CellBatch, start: number): number => {
    let end = start
    for (let steps = 0; end < batch.count && steps < SLICE_STEPS; end++) steps += stepsFor(patterns, batch, end)
    return end
  }
  return generated(async function* (range, families) {
    for await (const batch of batchesOf(source, range, families)) {
      for (let start = 0, end = 0; start < batch.count; start = end) {
        await pace()
        end = sliceEnd(batch, start)
        yield batch.slice(start, end)
      }
    }
  })
}

const described: FilterDefinition = {
  className: `${USER}.RegExFilter`,
  shortName: 'regex',
  description: 'RegExFilter keeps cells whose fields match regular expressions',
  options: [
    ...FIELDS.map(([name, , field]) => ({ name, help: `a pattern for the ${field}` })),
    { name: 'orFields', help: 'true needs one pattern to match, instead of all' },
    { name: 'matchSubstring', help: 'true lets a pattern match part of a field' },
    { name: 'encoding', help: 'of the fields, default UTF-8' },
  ],
  predicate: (options) => predicateOf(patternsOf(options), options),
}

export const regexFilter: IteratorDefinition = {
  ...defineFilter(described),
  create(source, options, environment) {
    const patterns = patternsOf(options)
    const filter = defineFilter({ ...described, predicate: () => predicateOf(patterns, options) })
    return filter.create(() => sliced(source(), patterns, environment), options, environment)
  },
}
