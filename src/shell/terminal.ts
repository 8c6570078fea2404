import { createInterface } from 'node:readline'
import { PassThrough } from 'node:stream'
import type { ReadStream, WriteStream } from 'node:tty'
import { deferred, ignore } from '../base/async.js'
import { MoraineError } from '../base/errors.js'
import { ERASE_LINE } from '../base/terminal-text.js'
import { systemClock } from '../platform/system.js'
import { type Console, columnsOf, isTerminal, type Question, type Screen, type Streams, writeTo } from './console.js'

const CTRL_C = '\x03'
const PROGRESS_MS = 1000
/** Beyond this the terminal is not read until the shell catches up. */
const TYPE_AHEAD_MAX: number = 2 ** 20

/**
 * For input from a terminal. It reads the keys itself and hands the line editor one line at a time, so that lines
 * pasted or typed during a command wait their turn, and Ctrl-C never becomes a signal for the whole process group.
 */
export class TerminalConsole implements Console, Screen {
  readonly screen: Screen | undefined
  readonly #streams: Streams
  readonly #input: ReadStream
  #typed = ''
  #ended = false
  #editor: PassThrough | undefined
  #onKey: ((key: string) => void) | undefined
  #onInterrupt: (() => void) | undefined
  #activity = ''
  #isShowingProgress = false
  #lastWriteMs = 0

  /** Unless it is interactive, the terminal is left alone between questions. */
  constructor(streams: Streams, interactive: boolean) {
    this.#streams = streams
    this.#input = streams.input as ReadStream
    this.screen = interactive ? this : undefined
  }

  get columns(): number {
    return columnsOf(this.#streams.output)
  }

  get isTerminal(): boolean {
    return isTerminal(this.#streams.output)
  }

  get rows(): number {
    return (this.#streams.output as WriteStream).rows || 24
  }

  async write(text: string): Promise<void> {
    this.#clearProgress()
    await writeTo(this.#streams.output, text)
    // Writes to a terminal block, and Ctrl-C is heard only between them.
    await systemClock.yield()
  }

  writeError(text: string): void {
    this.#clearProgress()
    this.#streams.errors.write(text)
  }

  async readLine({ prompt, hidden, history = [], complete }: Question): Promise<Buffer | undefined> {
    if (this.#ended) return undefined
    const { prompts } = this.#streams
    const answer = deferred<string | undefined>()
    const input = new PassThrough()
    this.#listen()
    if (hidden) prompts.write(prompt)
    const editor = createInterface({
      input,
      output: hidden ? undefined : prompts,
      terminal: true,
      prompt,
      history: history.toReversed(),
      historySize: history.length,
      completer:
        complete &&
        ((line: string, done: (error: null, result: [string[], string]) => void) =>
          void complete(line).then((result) => done(null, result))),
    })
    editor.on('line', answer.resolve).on('close', () => answer.resolve(undefined))
    editor.on('SIGINT', () => answer.reject(new MoraineError('ABORTED', 'Cancelled')))
    // A stopped process would hold its store's lock and let its leases lapse.
    editor.on('SIGTSTP', ignore)
    editor.prompt()
    this.#editor = input
    this.#feedEditor()
    let line: string | undefined
    try {
      line = await answer.promise
      return line === undefined ? undefined : Buffer.from(line)
    } finally {
      if (hidden || line === undefined) prompts.write('\n')
      this.#editor = undefined
      editor.close()
      if (!this.screen) this.close()
    }
  }

  async readKey(notice: string): Promise<string> {
    await this.write(notice)
    const key = await new Promise<string>((resolve) => {
      this.#onKey = resolve
    })
    this.#onKey = undefined
    await this.write(ERASE_LINE)
    return key
  }

  watch(activity: string, onInterrupt: () => void): () => void {
    const startMs = systemClock.monotonic()
    const tick = (): void => {
      this.#showProgress(startMs)
      cancel = systemClock.after(PROGRESS_MS, tick)
    }
    let cancel = systemClock.after(PROGRESS_MS, tick)
    this.#activity = activity
    this.#onInterrupt = onInterrupt
    return () => {
      cancel()
      this.#onInterrupt = undefined
      this.#clearProgress()
    }
  }

  progress(activity: string): void {
    this.#activity = activity
  }

  close(): void {
    if (this.#input.isRaw && !this.#ended) this.#input.setRawMode(false)
    this.#input.off('data', this.#receive).off('end', this.#end).off('error', this.#end).pause()
  }

  #listen(): void {
    this.#clearProgress()
    if (!this.#input.isRaw) {
      this.#input.setRawMode(true).setEncoding('utf8').on('data', this.#receive)
      this.#input.on('end', this.#end).on('error', this.#end)
    }
    if (this.#typed.length < TYPE_AHEAD_MAX) this.#input.resume()
  }

  readonly #receive = (keys: string): void => {
    if (keys.includes(CTRL_C) && !this.#editor) {
      this.#typed = ''
      this.#onInterrupt?.()
    } else if (!this.#onKey) {
      this.#typed += keys
      this.#feedEditor()
      if (this.#typed.length >= TYPE_AHEAD_MAX) this.#input.pause()
    }
    this.#onKey?.(keys)
  }

  readonly #end = (): void => {
    this.#ended = true
    // An empty line and then Ctrl-D, so that a half-typed command is not run.
    this.#editor?.write('\x05\x15\x04')
    this.#onInterrupt?.()
    this.#onKey?.('q')
  }

  #feedEditor(): void {
    const editor = this.#editor
    if (!editor) return
    const lineEnd = /\r\n?|\n/.exec(this.#typed)
    const keys = lineEnd ? `${this.#typed.slice(0, lineEnd.index)}\r` : this.#typed
    this.#typed = lineEnd ? this.#typed.slice(lineEnd.index + lineEnd[0].length) : ''
    if (lineEnd) this.#editor = undefined
    if (keys) editor.write(keys)
  }

  #showProgress(startMs: number): void {
    const nowMs = systemClock.monotonic()
    if (this.#editor || this.#onKey || nowMs - this.#lastWriteMs < PROGRESS_MS / 2) return
    const text = `${this.#activity}: ${Math.round((nowMs - startMs) / 1000)} s (Ctrl-C cancels)`
    this.#streams.prompts.write(ERASE_LINE + text.slice(0, this.columns - 1))
    this.#isShowingProgress = true
  }

  #clearProgress(): void {
    if (this.#isShowingProgress) this.#streams.prompts.write(ERASE_LINE)
    this.#isShowingProgress = false
    this.#lastWriteMs = systemClock.monotonic()
  }
}
