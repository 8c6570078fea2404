import { type ChildProcess, spawn } from 'node:child_process'
import { accessSync, closeSync, constants, createReadStream, fstatSync, openSync, rmSync, writeFileSync } from 'node:fs'
import { basename, delimiter, resolve } from 'node:path'
import { text } from 'node:stream/consumers'
import { ignore } from '../base/async.js'
import { checkMethods, immediate, promised } from '../base/call-checks.js'
import { MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { systemClock } from '../platform/system.js'
import { sleep, within } from '../platform/time.js'

export interface ServiceCommand {
  readonly binary: string
  readonly args: readonly string[]
  readonly env?: NodeJS.ProcessEnv
  /** Gets the output of every run. */
  readonly logFile: string
  /** Holds its process id while it runs. */
  readonly pidFile?: string
  /** Default true: Ctrl-C then reaches only this process, which can stop things in order. */
  readonly detached?: boolean | undefined
  /** Polled with what this run has printed so far. */
  isReady(output: string): boolean | Promise<boolean>
}

const READY_TIMEOUT_MS = 60_000
const POLL_MS = 20
const STOP_TIMEOUT_MS = 10_000
const OUTPUT_LINES_SHOWN = 10

/** Also looks in /usr/sbin, where Debian puts servers, and which is not on an ordinary user's PATH. */
export function findBinary(name: string): string | undefined {
  const directories = [...(process.env.PATH ?? '').split(delimiter).filter(Boolean), '/usr/sbin']
  return directories.map((directory) => resolve(directory, name)).find(isExecutable)
}

/** A server in a child process, which can be stopped and started again, and never outlives this process. */
export class ServiceProcess {
  readonly #command: ServiceCommand
  #run: { readonly child: ChildProcess; readonly exited: Promise<void> } | undefined
  #exitCode: number | undefined

  constructor(command: ServiceCommand) {
    this.#command = command
  }

  /** Undefined while it is not running. */
  get pid(): number | undefined {
    return this.#run?.child.pid
  }

  /** Resolves once it is ready. Does nothing if it is running. */
  async start(): Promise<void> {
    if (this.#run) return
    const { binary, logFile, isReady } = this.#command
    const outputStart = this.#spawn()
    const deadline = systemClock.monotonic() + READY_TIMEOUT_MS
    for (;;) {
      await sleep(systemClock, POLL_MS)
      const running = this.pid !== undefined
      const output = await text(createReadStream(logFile, { start: outputStart }))
      if (running && (await isReady(output))) return
      if (running && systemClock.monotonic() < deadline) continue
      await this.kill()
      const what = running ? `was not ready within ${READY_TIMEOUT_MS} ms` : 'ended before it was ready'
      const lastLines = output.trimEnd().split('\n').slice(-OUTPUT_LINES_SHOWN).join('\n')
      throw new MoraineError('UNAVAILABLE', `${basename(binary)} ${what}. The end of ${logFile}:\n${lastLines}`)
    }
  }

  /** Resolves once it is not running, with the exit code of its last run. A signal leaves none. */
  async exited(): Promise<number | undefined> {
    await this.#run?.exited
    return this.#exitCode
  }

  /** Asks it to stop, and kills it if it does not. */
  async stop(timeoutMs: number = STOP_TIMEOUT_MS): Promise<void> {
    if (!this.#run) return
    this.#run.child.kill('SIGTERM')
    this.resume()
    await within(systemClock, timeoutMs, this.#run.exited, ignore)
    await this.kill()
  }

  /** SIGSTOP. */
  pause(): void {
    this.#run?.child.kill('SIGSTOP')
  }

  resume(): void {
    this.#run?.child.kill('SIGCONT')
  }

  /** SIGHUP, on which NATS reads its configuration again. */
  reload(): void {
    this.#run?.child.kill('SIGHUP')
  }

  async kill(): Promise<void> {
    this.#run?.child.kill('SIGKILL')
    await this.#run?.exited
  }

  /** On the same ports and data. */
  async restart(): Promise<void> {
    await this.stop()
    await this.start()
  }

  /** Gives the offset in the log at which this run's output starts. */
  #spawn(): number {
    const { binary, args, env, logFile, pidFile, detached = true } = this.#command
    const log = openSync(logFile, 'a', 0o600)
    try {
      const outputStart = fstatSync(log).size
      const child = spawn(binary, args, { env, detached, stdio: ['ignore', log, log] })
      const guard = child.pid === undefined ? undefined : startGuard(child.pid)
      const exited = new Promise<void>((done) => {
        child.on('error', ignore).once('close', (code) => {
          guard?.kill('SIGKILL')
          if (pidFile) rmSync(pidFile, { force: true })
          this.#exitCode = code ?? undefined
          this.#run = undefined
          done()
        })
      })
      this.#run = { child, exited }
      if (pidFile && child.pid !== undefined) writeFileSync(pidFile, `${child.pid}\n`)
      return outputStart
    } finally {
      closeSync(log)
    }
  }
}

// A mini cluster hands its processes to its user.
checkMethods('process', ServiceProcess.prototype, {
  start: promised(),
  exited: promised(),
  stop: promised({ timeoutMs: is.optional(is.count) }),
  kill: promised(),
  pause: immediate(),
  resume: immediate(),
})

/** A shell that kills `pid` when its input closes, which happens however this process ends. */
function startGuard(pid: number): ChildProcess {
  const args = ['-c', 'read -r line; kill -9 "$0"', String(pid)]
  return spawn('/bin/sh', args, { detached: true, stdio: ['pipe', 'ignore', 'ignore'] }).on('error', ignore)
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK)
    return true
  } catch {
    return false
  }
}
