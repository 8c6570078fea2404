import { appendFile, mkdir, readFile, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { ignore } from '../base/async.js'
import { fileError } from './lines.js'

const LINES_MAX = 1000
/** A leading space keeps a line out, and so does any sign of a secret. Answers to prompts never come here. */
const PRIVATE = /^\s|^$|password|secret|^fate\b.* --?s /i

/** The commands typed at a terminal. The shell works on if their file cannot be read or written. */
export class History {
  readonly #path: string | undefined
  #lines: string[] = []

  /** Without a path it lasts as long as the shell. */
  static async load(path: string | undefined): Promise<History> {
    const history = new History(path)
    if (path === undefined) return history
    const lines = (await readFile(path, 'utf8').catch(() => '')).split('\n').filter((line) => line !== '')
    history.#lines = lines.slice(-LINES_MAX)
    if (lines.length > 2 * LINES_MAX) await writeFile(path, `${history.#lines.join('\n')}\n`).catch(ignore)
    return history
  }

  private constructor(path: string | undefined) {
    this.#path = path
  }

  /** Oldest first. */
  get lines(): readonly string[] {
    return this.#lines
  }

  async add(line: string): Promise<void> {
    if (PRIVATE.test(line) || line === this.#lines.at(-1)) return
    this.#lines = [...this.#lines.slice(1 - LINES_MAX), line]
    if (this.#path === undefined) return
    await mkdir(dirname(this.#path), { recursive: true, mode: 0o700 }).catch(ignore)
    await appendFile(this.#path, `${line}\n`, { mode: 0o600 }).catch(ignore)
  }

  async clear(): Promise<void> {
    const path = this.#path
    this.#lines = []
    if (path === undefined) return
    await writeFile(path, '', { mode: 0o600 }).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOENT') throw fileError('write', path, error)
    })
  }
}
