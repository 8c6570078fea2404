import type { Readable, Writable } from 'node:stream'
import { ignore } from '../base/async.js'
import { safeText } from '../base/terminal-text.js'
import { splitLines } from './lines.js'

export interface Question {
  readonly prompt: string
  /** The answer is not shown. */
  readonly hidden?: boolean
  /** Oldest first. */
  readonly history?: readonly string[]
  /** The candidates for the end of a line, and the part of it that they replace. */
  readonly complete?: ((line: string) => Promise<[string[], string]>) | undefined
}

/** What only a person at a terminal gets. */
export interface Screen {
  readonly rows: number
  /** Shows a notice until a key is pressed. */
  readKey(notice: string): Promise<string>
  /** Until the returned function is called, Ctrl-C calls back, and a long silence shows the activity. */
  watch(activity: string, onInterrupt: () => void): () => void
  /** Replaces the activity. */
  progress(activity: string): void
}

/** Where the shell reads and writes. Text reaches it already made safe for a terminal. */
export interface Console {
  readonly columns: number
  readonly screen: Screen | undefined
  /** Whether the output goes to a terminal, even if the commands come from a script. */
  readonly isTerminal?: boolean
  /** Resolves once there is room for more. */
  write(text: string): Promise<void>
  writeError(text: string): void
  /** Undefined at the end of the input. Fails with ABORTED on Ctrl-C. */
  readLine(question: Question): Promise<Buffer | undefined>
  close(): void
}

export function writeTo(stream: Writable, text: string): Promise<void> {
  // A failure is the business of the stream's error listener.
  return new Promise((resolve) => stream.write(text, () => resolve()))
}

export interface Streams {
  readonly input: Readable
  readonly output: Writable
  readonly errors: Writable
  /** Where prompts go. Nothing else echoes a piped answer, so it follows its prompt there. */
  readonly prompts: Writable
}

/** For input from a pipe or a file. */
export class StreamConsole implements Console {
  readonly screen = undefined
  readonly #streams: Streams
  readonly #lines: AsyncGenerator<Buffer, void>

  constructor(streams: Streams) {
    this.#streams = streams
    this.#lines = splitLines(streams.input)
  }

  get columns(): number {
    return columnsOf(this.#streams.output)
  }

  get isTerminal(): boolean {
    return isTerminal(this.#streams.output)
  }

  write(text: string): Promise<void> {
    return writeTo(this.#streams.output, text)
  }

  writeError(text: string): void {
    this.#streams.errors.write(text)
  }

  async readLine({ prompt, hidden }: Question): Promise<Buffer | undefined> {
    if (prompt) await writeTo(this.#streams.prompts, prompt)
    const line = (await this.#lines.next()).value ?? undefined
    if (prompt) await writeTo(this.#streams.prompts, `${hidden ? '' : safeText(line?.toString() ?? '')}\n`)
    return line
  }

  close(): void {
    this.#lines.return().catch(ignore)
  }
}

export function isTerminal(stream: Writable): boolean {
  return (stream as { readonly isTTY?: boolean }).isTTY === true
}

export function columnsOf(stream: Writable): number {
  return (stream as { readonly columns?: number }).columns || 80
}
