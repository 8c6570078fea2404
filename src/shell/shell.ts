import { isUtf8 } from 'node:buffer'
import { hasCode, MoraineError, messageOf, throwIfAborted } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import { safeLine, safeText } from '../base/terminal-text.js'
import type { Database } from '../client/database.js'
import { systemClock } from '../platform/system.js'
import { type Command, commandsByName, type Session } from './command.js'
import { unknownCommand } from './commands/help.js'
import { COMMAND_FAMILIES } from './commands/index.js'
import { NO_PAGINATION, OUTPUT } from './commands/shared-flags.js'
import { complete } from './completion.js'
import type { Console } from './console.js'
import { Arguments, HELP, SyntaxMismatch } from './flags.js'
import { History } from './history.js'
import { fileLines, splitLines } from './lines.js'
import { switchUser, unlock } from './login.js'
import { Output, PagerQuit } from './output.js'
import { tokenize } from './tokenize.js'
import { banner, synopsis, usage } from './usage.js'

const NOT_TEXT = 'The line is not valid UTF-8. Save the script as UTF-8, and write other bytes as \\xNN.'
const NESTED_FILES_MAX = 16
const FAKE_INSTANCE = { name: 'fake', id: 'mock-instance-id' }
const NEVER: AbortSignal = new AbortController().signal
/** Scripts match these in the form that Accumulo prints them. */
const SECURITY_CODES = [
  'PERMISSION_DENIED',
  'BAD_CREDENTIALS',
  'BAD_AUTHORIZATIONS',
  'USER_EXISTS',
  'USER_DOESNT_EXIST',
  'GRANT_INVALID',
] as const

export interface ShellOptions {
  readonly db: Database
  readonly hostsStore: boolean
  readonly fake?: boolean | undefined
  /** A command that is typed after this long idle first asks for the password. Default: none does. */
  readonly authTimeoutMs?: number | undefined
  readonly console: Console
  readonly json?: boolean | undefined
  readonly debug?: boolean | undefined
  readonly historyPath?: string | undefined
}

/** Where a line came from. */
interface Origin {
  readonly signal: AbortSignal
  /** How many files are running. */
  readonly depth: number
  /** Goes before an error message. */
  readonly place: string
}

const TOP: Origin = { signal: NEVER, depth: 0, place: '' }

/** Runs lines. A command that fails is reported and counted, and the next one runs. */
export class Shell {
  readonly session: Session
  readonly #commands: ReadonlyMap<string, Command> = commandsByName(COMMAND_FAMILIES)
  readonly #json: boolean
  readonly #authTimeoutMs: number
  #failures = 0

  static async start({
    db,
    hostsStore,
    console,
    fake = false,
    authTimeoutMs = Number.POSITIVE_INFINITY,
    json = false,
    debug = false,
    historyPath,
  }: ShellOptions): Promise<Shell> {
    const [instance, history] = await Promise.all([fake ? FAKE_INSTANCE : db.instance(), History.load(historyPath)])
    const state = { profiles: new Map(), scanIterators: new Map(), table: undefined, debug, exiting: false }
    return new Shell(
      { db, home: db, fake, hostsStore, console, instance, history, families: COMMAND_FAMILIES, ...state },
      json,
      authTimeoutMs,
    )
  }

  private constructor(session: Session, json: boolean, authTimeoutMs: number) {
    this.#authTimeoutMs = authTimeoutMs
    this.session = session
    this.#json = json
  }

  get failures(): number {
    return this.#failures
  }

  get prompt(): string {
    const { db, instance, table } = this.session
    return safeLine(`${db.user}@${instance.name}${table === undefined ? '' : ` ${table}`}> `)
  }

  logIn(user: string, password: string): Promise<void> {
    return switchUser(this.session, user, password)
  }

  async showBanner(): Promise<void> {
    if (!this.#json) await this.session.console.write(safeText(`${banner(this.session).join('\n')}\n`))
  }

  async runText(text: string): Promise<void> {
    for await (const line of splitLines([Buffer.from(text)])) if (!this.session.exiting) await this.#runLine(line, TOP)
  }

  runFile(path: string, echo: boolean): Promise<void> {
    return this.#runFile(path, echo, TOP)
  }

  /** Runs what the console gives, until that ends. */
  async runInput({ completion = true } = {}): Promise<void> {
    const { session } = this
    const { console, history } = session
    while (!session.exiting) {
      // The wall clock, as it runs on while the machine sleeps.
      const idleSince = systemClock.now()
      const line = await console
        .readLine({
          prompt: this.#json && !console.screen ? '' : this.prompt,
          history: history.lines,
          complete: completion ? (typed) => complete(session, typed) : undefined,
        })
        .catch((error: unknown) => {
          if (!hasCode(error, 'ABORTED')) throw error
          console.writeError('(To leave, type exit or press Ctrl-D.)\n')
          return Buffer.alloc(0)
        })
      if (!line) return
      const stale = systemClock.now() - idleSince >= this.#authTimeoutMs && !/^\s*(exit|quit|bye)\s*$/.test(`${line}`)
      if (stale && !(await unlock(session))) return void this.#failures++
      const cancel = new AbortController()
      const stopWatching = console.screen?.watch(safeLine(line.toString().trim().split(' ')[0]!), () => cancel.abort())
      if (console.screen) await history.add(line.toString())
      await this.#runLine(line, { ...TOP, signal: cancel.signal })
      stopWatching?.()
    }
  }

  async #runFile(path: string, echo: boolean, { signal, depth }: Origin): Promise<void> {
    if (depth === NESTED_FILES_MAX) {
      throw new MoraineError('ABORTED', `Files run each other more than ${NESTED_FILES_MAX} deep, at ${path}`)
    }
    let number = 0
    for await (const line of fileLines(path)) {
      throwIfAborted(signal)
      if (echo && !this.#json) await this.session.console.write(safeText(`${this.prompt}${line}\n`))
      await this.#runLine(line, { signal, depth: depth + 1, place: `${path}, line ${++number}: ` })
      if (this.session.exiting) return
    }
  }

  async #runLine(line: Buffer, origin: Origin): Promise<void> {
    if (line[0] === 0x23) return
    const startMs = systemClock.monotonic()
    let name = ''
    try {
      if (!isUtf8(line)) throw new MoraineError('INVALID_ARGUMENT', NOT_TEXT)
      const [first, ...words] = tokenize(line)
      if (!first) return
      name = first.toString()
      await this.#runCommand(name, words, origin)
    } catch (error) {
      if (error instanceof PagerQuit) return
      // A cancellation ends the files that are running too, and the outermost command reports it.
      if (hasCode(error, 'ABORTED') && origin.depth > 0) throw error
      this.#failures++
      const text = await this.#explain(error, name, origin.signal)
      this.session.console.writeError(safeText(`ERROR: ${origin.place}${text}\n`))
    }
    if (this.session.debug) {
      this.session.console.writeError(
        safeText(`DEBUG: ${name} took ${Math.round(systemClock.monotonic() - startMs)} ms\n`),
      )
    }
  }

  async #runCommand(name: string, words: readonly Buffer[], origin: Origin): Promise<void> {
    const { session } = this
    const { signal } = origin
    const command = this.#commands.get(name)
    if (!command) throw unknownCommand(name, this.#commands)
    const args = new Arguments(command, words)
    if (args.has(HELP)) return session.console.write(`${usage(name, command, session.console.columns).join('\n')}\n`)
    const paged = (command.flags?.includes(NO_PAGINATION) ?? false) && !args.has(NO_PAGINATION)
    const out = new Output(session.console, { json: this.#json, paged, path: args.text(OUTPUT), signal })
    const runFile = (path: string, echo: boolean): Promise<void> => this.#runFile(path, echo, origin)
    try {
      const { db, trace } = session
      const run = (): Promise<void> | void => command.run({ session, db, name, args, out, signal, runFile })
      // A file's commands get spans of their own, and may end the trace.
      const isTraced = trace && !['trace', 'execfile'].includes(command.name)
      await (isTraced ? db.tracing.span(command.name, run, trace.root) : run())
    } finally {
      await out.close()
    }
  }

  async #explain(error: unknown, name: string, signal: AbortSignal): Promise<string> {
    const { db, debug, console } = this.session
    const message = messageOf(error)
    if (signal.aborted) return 'Cancelled. What the store had already accepted still takes effect.'
    if (error instanceof SyntaxMismatch) {
      return `${message}\n${synopsis(name, this.#commands.get(name)!)}\nEnter "help ${name}" for more.`
    }
    if (debug && error instanceof Error) return `${message}\n${error.stack}`
    if (hasCode(error, ...SECURITY_CODES) && !message.startsWith('Error ')) {
      return `Error ${error.code} for user ${db.user} - ${message}`
    }
    const missing = hasCode(error, 'TABLE_NOT_FOUND') && console.screen && /^Table (\S+)/.exec(message)?.[1]
    if (!missing) return message
    const tables = await db.tables.list({ signal }).catch(() => [])
    const hint = didYouMean(
      missing,
      tables.map((table) => table.name),
    )
    return hint ? `${message}.${hint}` : message
  }
}
