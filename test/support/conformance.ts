import { existsSync } from 'node:fs'

const directory = process.env.MORAINE_CONFORMANCE_DIR

if (directory && !existsSync(directory)) throw new Error(`MORAINE_CONFORMANCE_DIR names no folder: ${directory}`)

/** The folder of files that Accumulo itself made. Without it, the tests that need them are reported as skipped. */
export const conformanceDirectory: string | undefined = directory || undefined
