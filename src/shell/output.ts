import { type FileHandle, open } from 'node:fs/promises'
import { invalidArgument, throwIfAborted } from '../base/errors.js'
import { safeJson, safeLine, safeText } from '../base/terminal-text.js'
import type { Console, Screen } from './console.js'
import { fileError } from './lines.js'

const PAGER_NOTICE = "-- hit any key to continue or 'q' to quit --"

/** Ends a command whose reader has seen enough. It is no failure. */
export class PagerQuit extends Error {}

export interface OutputOptions {
  readonly json: boolean
  readonly paged: boolean
  /** Results go here instead of to the console. */
  readonly path: string | undefined
  readonly signal: AbortSignal
}

/** All that one command says and asks. Nothing passes that a terminal would obey. */
export class Output {
  readonly #console: Console
  readonly #options: OutputOptions
  #file: FileHandle | undefined
  #rowsUsed = 0

  constructor(console: Console, options: OutputOptions) {
    this.#console = console
    this.#options = options
  }

  get json(): boolean {
    return this.#options.json
  }

  /** Whether a person reads the results, and no program or file. */
  get isForPerson(): boolean {
    return this.#console.isTerminal === true && this.#options.path === undefined && !this.json
  }

  /** Results, as lines of text or, under --json, as one JSON object a line. */
  results(lines: readonly string[], records: readonly object[]): Promise<void> {
    return this.lines(this.json ? records.map((record) => safeJson(JSON.stringify(record))) : lines)
  }

  /** Results that are already in the form asked for. */
  async lines(lines: readonly string[]): Promise<void> {
    const { paged, path, signal } = this.#options
    const { screen } = this.#console
    throwIfAborted(signal)
    if (path !== undefined) await this.#writeFile(path, joined(lines))
    else if (paged && screen) await this.#page(screen, lines)
    else if (lines.length > 0) await this.#console.write(joined(lines))
  }

  /** What was done, for people. Under --json it goes to standard error. */
  async note(text: string): Promise<void> {
    if (this.json) this.#console.writeError(joined([text]))
    else await this.#console.write(joined([text]))
  }

  warn(text: string): void {
    this.#console.writeError(joined([`WARN : ${text}`]))
  }

  progress(activity: string): void {
    this.#console.screen?.progress(safeLine(activity))
  }

  /** The answer comes from standard input, even in a script. */
  async ask(prompt: string, hint = ''): Promise<string> {
    throwIfAborted(this.#options.signal)
    const answer = await this.#console.readLine({ prompt: safeLine(prompt) })
    if (!answer) throw invalidArgument(`The input ended before the question was answered.${hint}`)
    return answer.toString()
  }

  async confirm(prompt: string): Promise<boolean> {
    return /^y(es)?$/i.test((await this.ask(prompt, ' With -f it is not asked.')).trim())
  }

  async close(): Promise<void> {
    await this.#file?.close()
  }

  /** Opened only now, so that a command that fails at once leaves an existing file alone. */
  async #writeFile(path: string, text: string): Promise<void> {
    try {
      this.#file ??= await open(path, 'w')
      await this.#file.writeFile(text)
    } catch (error) {
      throw fileError('write', path, error)
    }
  }

  async #page(screen: Screen, lines: readonly string[]): Promise<void> {
    const { columns } = this.#console
    for (const line of lines) {
      const rows = Math.max(1, Math.ceil(widthOf(line) / columns))
      if (this.#rowsUsed > 0 && this.#rowsUsed + rows >= screen.rows) {
        const dashes = '-'.repeat(Math.max(0, (columns - PAGER_NOTICE.length - 1) >> 1))
        const key = await screen.readKey(dashes + PAGER_NOTICE + dashes)
        if (key.toLowerCase() === 'q' || this.#options.signal.aborted) throw new PagerQuit()
        this.#rowsUsed = 0
      }
      this.#rowsUsed += rows
      await this.#console.write(joined([line]))
    }
  }
}

function joined(lines: readonly string[]): string {
  return lines.length === 0 ? '' : safeText(`${lines.join('\n')}\n`)
}

function widthOf(line: string): number {
  return line.split('\t').reduce((width, part, index) => (index === 0 ? 0 : (width | 7) + 1) + part.length, 0)
}
