import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

export interface Effort {
  readonly runs: number
  /** Multiplies the size of the data. */
  readonly scale: number
}

export async function inScratchFolder<Result>(work: (directory: string) => Result | Promise<Result>): Promise<Result> {
  const directory = await mkdtemp(join(tmpdir(), 'moraine-bench-'))
  try {
    return await work(directory)
  } finally {
    await rm(directory, { recursive: true, force: true })
  }
}
