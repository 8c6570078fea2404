// Cuts JSON Lines or a JSON array into its objects. JSON.parse judges each of them later.
import { InputError } from './input-error.js'
import { quoted } from './notices.js'
import { RECORD_CHARS_MAX, type SourceRecord } from './record.js'

/** Between records: for each place, where each character that may come next leads. */
const GRAMMAR = {
  start: { '{': 'lines', '[': 'opened' },
  lines: { '{': 'lines' },
  opened: { '{': 'item', ']': 'closed' },
  item: { ',': 'comma', ']': 'closed' },
  comma: { '{': 'item' },
  closed: {},
} as const
type Place = keyof typeof GRAMMAR

const enum Char {
  LineFeed = 10,
  Return = 13,
  Quote = 34,
  Backslash = 92,
  OpenBrace = 123,
  CloseBrace = 125,
}

/** Each batch must be read to its end before the next is asked for. */
export async function* readJson(
  text: AsyncIterable<string>,
  firstLine: number,
): AsyncGenerator<Iterable<SourceRecord>, void> {
  const splitter = new ObjectSplitter(firstLine)
  for await (const chunk of text) yield splitter.split(chunk)
  splitter.end()
}

class ObjectSplitter {
  #place: Place = 'start'
  #line: number
  #recordLine = 1
  #depth = 0
  #inString = false
  #escaped = false
  #previous = 0
  /** What earlier chunks held of the open record. */
  #begun = ''

  constructor(firstLine: number) {
    this.#line = firstLine
  }

  *split(chunk: string): Generator<SourceRecord, void> {
    for (let at = 0; at < chunk.length; ) {
      if (this.#depth === 0 && !this.#opensRecord(chunk, at)) {
        at++
        continue
      }
      const end = this.#scanRecord(chunk, at)
      const json = this.#begun + chunk.slice(at, end)
      if (json.length > RECORD_CHARS_MAX) throw new InputError(this.#recordLine, 'The record is too long')
      this.#begun = this.#depth > 0 ? json : ''
      if (this.#depth === 0) yield { line: this.#recordLine, json }
      at = end
    }
  }

  end(): void {
    if (this.#depth > 0) throw new InputError(this.#recordLine, 'The object that starts here never closes')
    if (this.#place === 'start' || this.#place === 'lines' || this.#place === 'closed') return
    throw new InputError(this.#line, 'The file ends before its array does')
  }

  #opensRecord(chunk: string, at: number): boolean {
    const char = chunk[at]!
    this.#pass(chunk.charCodeAt(at))
    if (char.trim() === '') return false
    const allowed: Readonly<Record<string, Place>> = GRAMMAR[this.#place]
    const next = allowed[char]
    if (!next) {
      const expected = Object.keys(allowed).map(quoted).join(' or ') || 'the end of the file'
      const found = quoted(chunk.slice(at, at + 20))
      throw new InputError(this.#line, `Expected ${expected}, but found ${found}. Each record must be a JSON object`)
    }
    this.#place = next
    this.#recordLine = this.#line
    return char === '{'
  }

  /** Returns the position after the record, or the chunk's length. */
  #scanRecord(chunk: string, start: number): number {
    for (let at = start; at < chunk.length; at++) {
      const code = chunk.charCodeAt(at)
      this.#pass(code)
      if (this.#inString) {
        if (code === Char.LineFeed) throw new InputError(this.#recordLine, 'A string in this record is not closed')
        this.#inString = this.#escaped || code !== Char.Quote
        this.#escaped = !this.#escaped && code === Char.Backslash
      } else if (code === Char.Quote) this.#inString = true
      else if (code === Char.OpenBrace) this.#depth++
      else if (code === Char.CloseBrace && --this.#depth === 0) return at + 1
    }
    return chunk.length
  }

  #pass(code: number): void {
    if (code === Char.Return || (code === Char.LineFeed && this.#previous !== Char.Return)) this.#line++
    this.#previous = code
  }
}
