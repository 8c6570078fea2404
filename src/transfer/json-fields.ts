// JSON.parse checks a record, but its values are taken from the text: parsing rounds numbers and hides repeated names.
import { requireDistinct } from './columns.js'
import { parseObject, wellFormed } from './jsonl-cell.js'
import type { Fields } from './record.js'

const WORD_END = /[\s{}[\]:,]/g

/** The text must be valid JSON. A regular expression for a whole string would overflow the stack on a long one. */
function tokensOf(json: string): string[] {
  const tokens: string[] = []
  for (let at = 0; at < json.length; ) {
    const char = json[at]!
    let end = at + 1
    if (char === '"') {
      while (json[end] !== '"') end += json[end] === '\\' ? 2 : 1
      end++
    } else if (char > ' ' && !'{}[]:,'.includes(char)) {
      WORD_END.lastIndex = at
      WORD_END.test(json)
      end = WORD_END.lastIndex - 1
    }
    if (char > ' ') tokens.push(json.slice(at, end))
    at = end
  }
  return tokens
}

/** `knownNames` is given back as the names, if they are the same. */
export function jsonFields(json: string, knownNames: readonly string[]): Fields {
  parseObject(json)
  const tokens = tokensOf(json)
  const names: string[] = []
  const values: (string | null)[] = []
  for (let at = 1; at < tokens.length - 1; ) {
    names.push(textOf(tokens[at]!))
    const end = endOfValue(tokens, at + 2)
    const first = tokens[at + 2]!
    if (end > at + 3) values.push(compact(tokens.slice(at + 2, end)))
    else if (first[0] === '"') values.push(textOf(first))
    else values.push(first === 'null' ? null : first)
    at = end + 1
  }
  if (names.length === knownNames.length && names.every((name, at) => name === knownNames[at])) {
    return { names: knownNames, values }
  }
  requireDistinct(names)
  return { names, values }
}

function endOfValue(tokens: readonly string[], start: number): number {
  let at = start
  let depth = 0
  do {
    const token = tokens[at++]
    if (token === '{' || token === '[') depth++
    else if (token === '}' || token === ']') depth--
  } while (depth > 0)
  return at
}

function textOf(token: string): string {
  return token.includes('\\') ? wellFormed(JSON.parse(token)) : token.slice(1, -1)
}

/** The same however the file was indented or escaped. */
function compact(tokens: readonly string[]): string {
  return tokens.map((token) => (token.includes('\\') ? JSON.stringify(JSON.parse(token)) : token)).join('')
}
