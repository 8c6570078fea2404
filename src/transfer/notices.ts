import { safeJson } from '../base/terminal-text.js'

/** Tells the user of a choice that was made for them. */
export type Notify = (message: string) => void

const QUOTED_CHARS_MAX = 80

/** Users' text for a message: shortened, and harmless to a terminal. */
export function quoted(text: string): string {
  return safeJson(JSON.stringify(text.length > QUOTED_CHARS_MAX ? `${text.slice(0, QUOTED_CHARS_MAX)}…` : text))
}
