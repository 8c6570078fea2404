import { hasCode, invalidArgument } from '../../base/errors.js'
import { Authorizations } from '../../data/authorizations.js'
import { toBytes } from '../../data/bytes.js'
import { type Field, Slot } from '../../data/cell-batch.js'
import { LabelCache } from '../../data/label-cache.js'
import { evaluateLabel } from '../../data/label-grammar.js'
import type { CellView } from '../cell-view.js'
import { booleanOption, type IteratorDefinition, readOption } from '../definition.js'
import { defineFilter } from '../filter.js'
import { CORE, parseAuthorizations, USER } from './options.js'

/** Knuth-Morris-Pratt, so that the time is linear whatever the term. */
function finder(term: Buffer): (cell: CellView, field: Field) => boolean {
  const fallback = new Int32Array(term.length)
  const extend = (length: number, byte: number): number => {
    let matched = length
    while (matched > 0 && term[matched] !== byte) matched = fallback[matched - 1]!
    return term[matched] === byte ? matched + 1 : 0
  }
  for (let at = 1; at < term.length; at++) fallback[at] = extend(fallback[at - 1]!, term[at]!)
  return (cell, field) => {
    const { bytes } = cell
    let matched = 0
    for (let at = cell.start(field), end = cell.end(field); at < end && matched < term.length; at++)
      matched = extend(matched, bytes[at]!)
    return matched === term.length
  }
}

function labelPasses(label: Buffer, held: Authorizations | undefined): boolean {
  try {
    return evaluateLabel(label, held) || !held
  } catch (error) {
    if (hasCode(error, 'BAD_VISIBILITY')) return false
    throw error
  }
}

export const FIELD_FILTERS: readonly IteratorDefinition[] = [
  defineFilter({
    className: `${USER}.ColumnSliceFilter`,
    shortName: 'columnSlice',
    description: 'ColumnSliceFilter keeps cells whose qualifiers lie between two bounds',
    options: [
      { name: 'startBound', help: 'the least qualifier' },
      { name: 'endBound', help: 'the greatest qualifier' },
      { name: 'startInclusive', help: 'default true' },
      { name: 'endInclusive', help: 'default false' },
    ],
    predicate(options) {
      const { startBound: start, endBound: end } = options
      if (start !== undefined && end !== undefined && start > end)
        throw invalidArgument('The option startBound lies after endBound')
      const withStart = booleanOption(options, 'startInclusive', true)
      const withEnd = booleanOption(options, 'endInclusive')
      return (cell) => {
        const text = cell.text(Slot.Qualifier)
        return (
          (start === undefined || (withStart ? text >= start : text > start)) &&
          (end === undefined || (withEnd ? text <= end : text < end))
        )
      }
    },
  }),
  defineFilter({
    className: `${USER}.GrepIterator`,
    shortName: 'grep',
    defaultName: 'filter',
    aliases: [`${CORE}.GrepIterator`],
    description: 'GrepIterator keeps cells with a term in the row, family, qualifier or value',
    options: [{ name: 'term', help: 'the text to look for' }],
    predicate(options) {
      const found = finder(readOption(options, 'term', toBytes))
      return (cell) =>
        found(cell, Slot.Row) || found(cell, Slot.Family) || found(cell, Slot.Qualifier) || found(cell, Slot.Value)
    },
  }),
  defineFilter({
    className: `${USER}.ReqVisFilter`,
    shortName: 'reqvis',
    description: 'ReqVisFilter keeps cells that have a visibility label',
    options: [],
    predicate: () => (cell) => cell.end(Slot.Visibility) > cell.start(Slot.Visibility),
  }),
  defineFilter({
    className: `${USER}.VisibilityFilter`,
    shortName: 'visibilityFilter',
    description: 'VisibilityFilter keeps cells whose labels the given authorizations satisfy',
    options: [
      { name: 'filterInvalid', help: 'true keeps every label that parses, and ignores auths' },
      { name: 'auths', help: 'authorizations, joined by commas' },
    ],
    predicate(options) {
      const held = booleanOption(options, 'filterInvalid')
        ? undefined
        : new Authorizations(parseAuthorizations(options.auths ?? ''))
      const verdicts = new LabelCache((label) => labelPasses(label, held))
      return (cell) => verdicts.verdict(cell.batch, cell.position)
    },
  }),
]
