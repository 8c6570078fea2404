import { mkdtemp, readdir, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, onTestFinished } from 'vitest'

const create = () => mkdtemp(join(tmpdir(), 'moraine-'))
const remove = (folder: string) => rm(folder, { recursive: true, force: true })

/** A new folder that lasts until the test ends. */
export async function temporaryFolder(): Promise<string> {
  const folder = await create()
  onTestFinished(() => remove(folder))
  return folder
}

/** A new folder for the enclosing suite. The function gives it, or a path in it, inside tests and later hooks. */
export function useFolder(): (...parts: string[]) => string {
  let folder: string
  beforeAll(async () => {
    folder = await create()
  })
  afterAll(() => remove(folder))
  return (...parts) => join(folder, ...parts)
}

/** A running store may remove a folder during the walk, which fails a recursive `readdir`. */
export async function filesUnder(directory: string): Promise<string[]> {
  const files: string[] = []
  for (const entry of await readdir(directory, { withFileTypes: true })) {
    const path = join(directory, entry.name)
    if (entry.isFile()) files.push(path)
    else if (entry.isDirectory()) files.push(...(await filesUnder(path).catch(noneIfGone)))
  }
  return files
}

function noneIfGone(error: NodeJS.ErrnoException): string[] {
  if (error.code !== 'ENOENT') throw error
  return []
}
