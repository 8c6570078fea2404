// The layers that narrow a scan to what was fetched and what the reader may see.
import { hasCode } from '../base/errors.js'
import { Authorizations } from '../data/authorizations.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import { LabelCache } from '../data/label-cache.js'
import { evaluateLabel } from '../data/label-grammar.js'
import { ColumnSet, FieldSet } from './column-set.js'
import type { CellIterator, ColumnSelector, FamilySelection } from './iterator.js'
import { keepCells, keeping, layer, type Stage } from './layer.js'

/** Makes each seek's choice of families exact. */
export function selectFamilies(source: CellIterator): CellIterator {
  return layer(source, familyStage)
}

export function familyStage({ families, include }: FamilySelection): Stage | undefined {
  if (families.length === 0 && !include) return undefined
  const named = new FieldSet(families)
  return keeping((batch, cell) => named.find(batch, cell, Slot.Family) >= 0 === include)
}

/** Narrows the families that `columns` names. Others pass, since an iterator above may seek them for its own needs. */
export function selectQualifiers(source: CellIterator, columns: readonly ColumnSelector[]): CellIterator {
  const stage = qualifierStage(columns)
  return stage ? layer(source, () => stage) : source
}

export function qualifierStage(columns: readonly ColumnSelector[]): Stage | undefined {
  if (columns.every((column) => column.qualifier === undefined)) return undefined
  const fetched = new ColumnSet(columns)
  return keeping((batch, cell) => fetched.has(batch, cell) ?? true)
}

/** A label that does not parse hides its cell. So does a default that does not, for cells without a label. */
export function visibleTo(terms: readonly Buffer[], defaultLabel: Buffer): (batch: CellBatch, cell: number) => boolean {
  const held = new Authorizations(terms)
  const unlabelledVisible = isVisible(defaultLabel, held)
  const verdicts = new LabelCache((label) => isVisible(label, held))
  return (batch, cell) =>
    batch.fieldLength(cell, Slot.Visibility) === 0 ? unlabelledVisible : verdicts.verdict(batch, cell)
}

export function selectVisible(source: CellIterator, terms: readonly Buffer[], defaultLabel: Buffer): CellIterator {
  const stage = visibleStage(terms, defaultLabel)
  return layer(source, () => stage)
}

export function visibleStage(terms: readonly Buffer[], defaultLabel: Buffer): Stage {
  const keep = visibleTo(terms, defaultLabel)
  return {
    push(batch): CellBatch {
      // A loop of its own, in which `keep` is inlined: every cell of every scan comes through here.
      let cell = 0
      while (cell < batch.count && keep(batch, cell)) cell++
      return cell === batch.count ? batch : keepCells(batch, keep, cell)
    },
  }
}

function isVisible(label: Buffer, held: Authorizations): boolean {
  try {
    return evaluateLabel(label, held)
  } catch (error) {
    if (hasCode(error, 'BAD_VISIBILITY')) return false
    throw error
  }
}
