import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { onTestFinished } from 'vitest'
import { type OpenOptions, open } from '../../src/index.js'

export async function openForTest(options: OpenOptions) {
  const db = await open(options)
  onTestFinished(() => db.close().catch(() => undefined))
  return db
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
  const printed = async (wanted: string) => {
    while (!lines.includes(wanted)) {
      const end = await Promise.race([ended, once(reader, 'line').then(() => undefined)])
      if (end && !lines.includes(wanted)) throw new Error(`The program ended with ${end.status} before "${wanted}"`)
    }
  }
  return { ended, kill, printed }
}

/** Leaves a store as a crash would, after running `body` with `db` open. */
export async function crashAfter(dir: string, body: string) {
  const program = `const db = await open({ dir })\n${body}\nprocess.kill(process.pid, 'SIGKILL')`
  const { status } = await startProgram(dir, program).ended
  if (status !== 'SIGKILL') throw new Error(`The program ended with ${status}`)
}
