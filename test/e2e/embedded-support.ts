import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { onTestFinished } from 'vitest'
import { type OpenOptions, open } from '../../src/index.js'

export async function openForTest(options: OpenOptions) {
  const db = await open(options)
  onTestFinished(() => db.close().catch(() => undefined))
  return db
}

export async function filesUnder(directory: string) {
  const entries = await readdir(directory, { recursive: true, withFileTypes: true })
  return entries.filter((entry) => entry.isFile()).map((entry) => join(entry.parentPath, entry.name))
}

/** Runs a program in which `open`, `Mutation` and `dir` are defined, on the built package. `setup` is for the shell. */
export function startProgram(dir: string, body: string, setup = ':') {
  const entry = new URL('../../dist/index.js', import.meta.url).href
  const source = `import { open, Mutation } from '${entry}'\nconst dir = process.argv[1]\n${body}`
  const command = [process.execPath, '--input-type=module', '-e', source, dir]
  const child = spawn('sh', ['-c', `${setup} && exec "$@"`, 'sh', ...command], { stdio: ['ignore', 'pipe', 'inherit'] })
  const lines: string[] = []
  const reader = createInterface({ input: child.stdout }).on('line', (line) => lines.push(line))
  const ended = once(child, 'close').then(([code, signal]) => ({ status: code ?? signal, lines }))
  const kill = () => {
    child.kill('SIGKILL')
    return ended
  }
  onTestFinished(async () => void (await kill()))
  const printed = (wanted: string) =>
    Promise.race([ended, new Promise<void>((resolve) => reader.on('line', (line) => line === wanted && resolve()))])
  return { ended, kill, printed }
}

/** Leaves a store as a crash would, after running `body` with `db` open. */
export async function crashAfter(dir: string, body: string) {
  const program = `const db = await open({ dir })\n${body}\nprocess.kill(process.pid, 'SIGKILL')`
  const { status } = await startProgram(dir, program).ended
  if (status !== 'SIGKILL') throw new Error(`The program ended with ${status}`)
}
