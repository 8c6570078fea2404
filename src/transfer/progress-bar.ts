import { counted } from '../base/counted.js'
import { ERASE_LINE } from '../base/terminal-text.js'
import type { Clock } from '../platform/ports.js'

const REDRAW_MS = 100
const BAR_CHARS = 24

interface Terminal {
  readonly isTTY?: boolean
  readonly columns?: number
  write(text: string): unknown
}

/** One line that is drawn over and over. It draws nothing into a file or a pipe. */
export class ProgressBar {
  readonly #terminal: Terminal
  readonly #clock: Pick<Clock, 'monotonic'>
  #drawnAt: number | undefined

  constructor(terminal: Terminal, clock: Pick<Clock, 'monotonic'>) {
    this.#terminal = terminal
    this.#clock = clock
  }

  /** `fraction` is unknown for a pipe. */
  show(records: number, fraction: number | undefined): void {
    const now = this.#clock.monotonic()
    if (!this.#terminal.isTTY || (this.#drawnAt !== undefined && now - this.#drawnAt < REDRAW_MS)) return
    this.#drawnAt = now
    const done = Math.min(fraction ?? 0, 1)
    const bar = `[${'#'.repeat(Math.round(done * BAR_CHARS)).padEnd(BAR_CHARS, '-')}] ${Math.floor(done * 100)}% `
    const line = `${fraction === undefined ? '' : bar}${counted(records, 'record')}`
    this.#terminal.write(ERASE_LINE + line.slice(0, (this.#terminal.columns || 80) - 1))
  }

  clear(): void {
    if (this.#drawnAt !== undefined) this.#terminal.write(ERASE_LINE)
    this.#drawnAt = undefined
  }
}
