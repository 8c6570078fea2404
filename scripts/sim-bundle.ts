// Builds the simulation into one file and runs jobs on it. A bundle starts fast, and later edits cannot disturb it.
import { fork } from 'node:child_process'
import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import type { Job, Report } from '../test/property/worker.js'

export const ROOT: string = fileURLToPath(new URL('..', import.meta.url))
/** Inside the project, so that a bundle finds the native packages. */
export const CACHE: string = join(ROOT, '.cache', 'sim')

/** A folder that goes when this process ends. */
export function scratchFolder(): string {
  mkdirSync(CACHE, { recursive: true })
  const folder = mkdtempSync(join(CACHE, 'run-'))
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }))
  return folder
}

/** `tree` holds src/ and test/property/. */
export async function bundle(tree: string, folder: string): Promise<string> {
  // The servers read their version from two folders up.
  const outfile = join(folder, 'dist', 'sim', 'worker.mjs')
  cpSync(join(ROOT, 'package.json'), join(folder, 'package.json'))
  const entryPoints = [join(tree, 'test/property/worker.ts')]
  await build({ entryPoints, outfile, bundle: true, platform: 'node', format: 'esm', target: 'node20' })
  return outfile
}

/** Ends early once `onReport` gives false. */
export function runJob(worker: string, job: Job, onReport: (report: Report) => boolean): Promise<void> {
  return new Promise((resolve, reject) => {
    const child = fork(worker, { execArgv: ['--max-semi-space-size=64'] })
    child.on('message', (report: Report) => child.killed || onReport(report) || child.kill())
    child.on('error', reject)
    child.on('close', (code, signal) =>
      code === 0 || child.killed ? resolve() : reject(new Error(`The simulation ended with ${code ?? signal}`)),
    )
    child.send(job)
  })
}

export function wholeNumber(option: string, text: string, least: number): number {
  if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text)
  console.error(`--${option} takes a whole number from ${least} up, not "${text}"`)
  process.exit(2)
}
