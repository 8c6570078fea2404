import { checkMethods, immediate } from '../base/call-checks.js'
import { MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { Authorizations } from './authorizations.js'
import { type BytesLike, showText, toBytes } from './bytes.js'
import { type CellBatch, Slot } from './cell-batch.js'
import { type BytesJson, bytesJson, INSPECT } from './content.js'
import { LabelCache } from './label-cache.js'
import { evaluateLabel, needsNoQuotes } from './label-grammar.js'

/**
 * A cell's security label: terms joined by `&` and `|`, such as `admin&(audit|"night shift")`. Mixing the two needs
 * parentheses. The empty label allows everyone. A label has at most 1,048,576 bytes and 1,000 levels of parentheses.
 */
export class Visibility {
  /** @internal It is an own property so that labels compare by content. */
  readonly label: Buffer

  private constructor(label: Buffer) {
    this.label = label
  }

  /** The label as written. */
  get bytes(): Buffer {
    return Buffer.from(this.label)
  }

  /** Throws BAD_VISIBILITY with the cause and its position, in bytes from 0. */
  static parse(label: BytesLike): Visibility {
    const bytes = Buffer.from(toBytes(label))
    evaluateLabel(bytes)
    return new Visibility(bytes)
  }

  /** Spells an authorization as one term of a label, with quotes only if it needs them. */
  static quote(term: string): string
  static quote(term: Uint8Array): Buffer
  static quote(term: BytesLike): BytesLike
  static quote(term: BytesLike): BytesLike {
    const bytes = toBytes(term)
    if (bytes.length === 0) throw new MoraineError('BAD_VISIBILITY', 'A term of a visibility label cannot be empty')
    const text = bytes.toString('latin1')
    const quoted = Buffer.from(bytes.every(needsNoQuotes) ? text : `"${text.replace(/["\\]/g, '\\$&')}"`, 'latin1')
    return typeof term === 'string' ? quoted.toString() : quoted
  }

  /** Whether a reader with these authorizations may see the cell. They are given without quotes or escapes. */
  allows(authorizations: Iterable<BytesLike>): boolean {
    return evaluateLabel(this.label, new Authorizations(authorizations))
  }

  toString(): string {
    return this.label.toString()
  }

  toJSON(): BytesJson {
    return bytesJson(this.label)
  }

  /** @internal */
  [INSPECT](): string {
    return `Visibility(${showText(this.label)})`
  }
}

checkMethods('Visibility', Visibility, { parse: immediate({ label: is.bytes }), quote: immediate({ term: is.bytes }) })
checkMethods('visibility', Visibility.prototype, {
  allows: immediate({ authorizations: is.iterableOf(is.bytes, "a list of terms, such as ['a', 'b']") }),
})

/** Throws BAD_VISIBILITY for the first label that does not parse. */
export function checkLabels(batch: CellBatch): void {
  let checked: LabelCache | undefined
  for (let cell = 0; cell < batch.count; cell++) {
    if (batch.fieldLength(cell, Slot.Visibility) === 0) continue
    checked ??= new LabelCache(evaluateLabel)
    checked.verdict(batch, cell)
  }
}
