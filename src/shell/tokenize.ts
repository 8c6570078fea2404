import { invalidArgument } from '../base/errors.js'

/**
 * Splits a line into words of bytes. Only a space separates words, and a quote ends the word before it. The escapes
 * work inside and outside quotes.
 */
export function tokenize(line: Buffer): Buffer[] {
  // One character for each byte.
  const text = line.toString('latin1')
  const words: Buffer[] = []
  let word = ''
  let quote: string | undefined
  const endWord = (): void => {
    if (word !== '' || quote) words.push(Buffer.from(word, 'latin1'))
    word = ''
  }
  for (let at = 0; at < text.length; at++) {
    const character = text[at]!
    if (character === '\\') {
      const [sequence, literal, hex] = /^(?:([\\'" ])|x([0-9a-fA-F]{2}))/.exec(text.slice(at + 1, at + 4)) ?? []
      if (sequence === undefined) {
        throw invalidArgument(
          `Bad escape at byte ${at + 1}. The escapes are \\\\, \\', \\", \\xNN and backslash-space.`,
        )
      }
      word += literal ?? String.fromCharCode(Number.parseInt(hex!, 16))
      at += sequence.length
    } else if (quote ? character === quote : `'" `.includes(character)) {
      endWord()
      quote = quote || character === ' ' ? undefined : character
    } else word += character
  }
  if (quote) throw invalidArgument(`The closing ${quote} is missing. For the character itself, write \\${quote}.`)
  endWord()
  return words
}
