import { vi } from 'vitest'
import { run } from '../../src/cli/commands/admin.js'

/** Runs `moraine admin` in this process. It rejects with what the command would print as its error. */
export async function admin(...argv: string[]) {
  let output = ''
  const spy = vi.spyOn(process.stdout, 'write').mockImplementation((text) => {
    output += text
    return true
  })
  const status = await run(argv).finally(() => spy.mockRestore())
  return { status, output }
}
