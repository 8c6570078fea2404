import { MoraineError } from '../base/errors.js'

/** A fault in the file being loaded. The loader adds the file's name. */
export class InputError extends MoraineError {
  readonly line: number | undefined

  constructor(line: number | undefined, message: string) {
    super('INVALID_ARGUMENT', message)
    this.line = line
  }
}

/** Tells the user of a choice that was made for them. */
export type Notify = (message: string) => void

const QUOTED_CHARS_MAX = 80

/** Users' text for a message: shortened, and harmless to a terminal. */
export function quoted(text: string): string {
  return printable(JSON.stringify(text.length > QUOTED_CHARS_MAX ? `${text.slice(0, QUOTED_CHARS_MAX)}…` : text))
}

export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`
}
