import { invalidArgument } from '../base/errors.js'
import { type BytesLike, toBytes } from './bytes.js'

/** The terms that a reader holds, compared as bytes. */
export class Authorizations {
  readonly #terms = new Set<string>()

  constructor(terms: Iterable<BytesLike>) {
    // A string is iterable too, and would grant each of its characters.
    if (typeof terms === 'string' || typeof terms?.[Symbol.iterator] !== 'function') {
      throw invalidArgument("Authorizations must be a list of terms, such as ['a', 'b']")
    }
    for (const term of terms) this.#terms.add(toBytes(term).toString('latin1'))
  }

  /** `term` has one character for each byte. */
  has(term: string): boolean {
    return this.#terms.has(term)
  }
}
