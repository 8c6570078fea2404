/** Control characters, line separators, and the marks that reorder the text around them. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu

export const ERASE_LINE = '\r\x1b[K'

function escapeCharacter(character: string): string {
  return Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '\\x$&')
}

/** Spells as `\xNN` whatever a terminal would obey instead of showing. */
export function safeLine(text: string): string {
  return text.replace(UNSAFE, escapeCharacter)
}

/** The same, but line breaks and tabs stay. */
export function safeText(text: string): string {
  return text.replace(UNSAFE, (character) => ('\n\t'.includes(character) ? character : escapeCharacter(character)))
}

/** Spells those characters as `\uNNNN`, which leaves one line of JSON the same value. */
export function safeJson(json: string): string {
  return json.replace(UNSAFE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

/** Indented lines of a term and its meaning, with the meanings lined up. */
export function definitionList(entries: readonly (readonly [term: string, meaning: string])[]): string[] {
  const width = Math.max(...entries.map(([term]) => term.length))
  return entries.map(([term, meaning]) => `  ${term.padEnd(width)}  ${meaning}`)
}
