import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { type FileHandle, open } from 'node:fs/promises'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { onTestFinished, vi } from 'vitest'

export function closedAfterTest<T extends { close(): Promise<void> }>(opened: T): T {
  onTestFinished(() => opened.close())
  return opened
}

export const systemError = (code: string) => Object.assign(new Error(code), { code })

/** Spies on a method of every open file, until the test ends. */
export async function spyOnFiles(method: 'writev' | 'sync' | 'datasync') {
  const handle = await open(fileURLToPath(import.meta.url))
  await handle.close()
  const spy = vi.spyOn(Object.getPrototypeOf(handle) as FileHandle, method)
  onTestFinished(() => spy.mockRestore())
  return spy
}

/** Runs a task of folder-process.ts in a process of its own. `fileBlocksMax` is for `ulimit -f`. */
export function startProcess(task: string, directory: string, fileBlocksMax = 'unlimited') {
  const script = fileURLToPath(new URL('./folder-process.ts', import.meta.url))
  const command = [process.execPath, '--import', 'tsx', script, task, directory]
  const child = spawn('sh', ['-c', 'ulimit -f "$0" && exec "$@"', fileBlocksMax, ...command], {
    stdio: ['pipe', 'pipe', 'inherit'],
    env: { ...process.env, ...(fileBlocksMax === 'unlimited' ? {} : { TSX_DISABLE_CACHE: '1' }) },
  })
  const exited = once(child, 'exit')
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()
  const kill = async () => {
    child.kill('SIGKILL')
    await exited
  }
  onTestFinished(kill)
  return { child, exited, kill, nextLine: async (): Promise<string | undefined> => (await lines.next()).value }
}
