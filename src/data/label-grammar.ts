// The one reader of visibility labels. It checks and evaluates in a single pass, without recursion.
//
//   label = [ group ]
//   group = item *( "&" item ) / item *( "|" item )
//   item  = term / "(" group ")"
//   term  = 1*( letter / digit / "_" / "-" / "." / ":" / "/" ) / DQUOTE 1*( other byte / "\" DQUOTE / "\\" ) DQUOTE
import { MoraineError } from '../base/errors.js'
import type { Authorizations } from './authorizations.js'
import { escapeBytes } from './bytes.js'

const LABEL_BYTES_MAX: number = 1024 * 1024
const LABEL_DEPTH_MAX = 1000
const SHOWN_BYTES_MAX = 100

const enum Char {
  Quote = 0x22,
  And = 0x26,
  Open = 0x28,
  Close = 0x29,
  Backslash = 0x5c,
  Or = 0x7c,
}

const PLAIN: Uint8Array = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(/[\w.:/-]/.test(String.fromCharCode(byte))),
)

/** Whether a term may hold this byte without quotes. */
export function needsNoQuotes(byte: number): boolean {
  return PLAIN[byte] === 1
}

interface Group {
  readonly start: number
  operator: Char.And | Char.Or | undefined
  satisfied: boolean
}

/** Throws BAD_VISIBILITY for any fault in the label, whatever is held. Without authorizations it only checks. */
export function evaluateLabel(label: Buffer, held?: Authorizations): boolean {
  if (label.length === 0) return true
  if (label.length > LABEL_BYTES_MAX) throw bad(label, LABEL_BYTES_MAX, `it is longer than ${LABEL_BYTES_MAX} bytes`)
  const outer: Group[] = []
  let group: Group = { start: 0, operator: undefined, satisfied: false }
  let at = 0
  for (;;) {
    for (; label[at] === Char.Open; at++) {
      if (outer.length === LABEL_DEPTH_MAX) throw bad(label, at, `parentheses nest deeper than ${LABEL_DEPTH_MAX}`)
      outer.push(group)
      group = { start: at, operator: undefined, satisfied: false }
    }
    const end = label[at] === Char.Quote ? quotedEnd(label, at) : plainEnd(label, at)
    addItem(group, held?.has(termOf(label, at, end)) ?? false)
    for (at = end; label[at] === Char.Close; at++) {
      const parent = outer.pop()
      if (!parent) throw bad(label, at, 'this ) closes nothing')
      addItem(parent, group.satisfied)
      group = parent
    }
    if (at === label.length) break
    const operator = label[at]
    if (operator !== Char.And && operator !== Char.Or) throw unexpected(label, at, '& or |')
    if (operator !== (group.operator ?? operator)) throw bad(label, at, 'mixing & and | needs parentheses')
    group.operator = operator
    at++
  }
  if (outer.length > 0) throw bad(label, group.start, 'this ( is never closed')
  return group.satisfied
}

function addItem(group: Group, satisfied: boolean): void {
  group.satisfied = group.operator === Char.And ? group.satisfied && satisfied : group.satisfied || satisfied
}

function plainEnd(label: Buffer, start: number): number {
  let at = start
  while (at < label.length && needsNoQuotes(label[at]!)) at++
  if (at === start) throw unexpected(label, at, 'a term')
  return at
}

function quotedEnd(label: Buffer, start: number): number {
  for (let at = start + 1; at < label.length; at++) {
    if (label[at] === Char.Quote) {
      if (at === start + 1) throw bad(label, start, 'a quoted term is empty')
      return at + 1
    }
    if (label[at] !== Char.Backslash) continue
    at++
    if (label[at] !== Char.Quote && label[at] !== Char.Backslash) {
      throw bad(label, at - 1, 'a backslash may only escape a quote or a backslash')
    }
  }
  throw bad(label, start, 'this quote is never closed')
}

function termOf(label: Buffer, start: number, end: number): string {
  if (label[start] !== Char.Quote) return label.toString('latin1', start, end)
  return label.toString('latin1', start + 1, end - 1).replace(/\\(["\\])/g, '$1')
}

function unexpected(label: Buffer, at: number, wanted: string): MoraineError {
  if (at === label.length) return bad(label, at, `expected ${wanted}, but the label ends`)
  const found = escapeBytes(label.subarray(at, at + 1))
  const hint = needsNoQuotes(label[at]!) || '&|()"'.includes(found) ? '' : ', which is allowed only within quotes'
  return bad(label, at, `expected ${wanted}, but found '${found}'${hint}`)
}

function bad(label: Buffer, at: number, cause: string): MoraineError {
  const shown = escapeBytes(label.subarray(0, SHOWN_BYTES_MAX)) + (label.length > SHOWN_BYTES_MAX ? '...' : '')
  return new MoraineError('BAD_VISIBILITY', `Bad visibility label '${shown}' at position ${at}: ${cause}`)
}
