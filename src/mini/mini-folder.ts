// The files that a mini cluster writes anew at each start.
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { ignore } from '../base/async.js'
import type { Properties } from '../base/codec.js'
import { invalidArgument } from '../base/errors.js'
import { formatProperties } from '../config/site-file.js'

const HEADER = '# Written anew at each start of the mini cluster.\n'

export function siteFileOf(directory: string): string {
  return join(directory, 'site.conf')
}

export function clientFileOf(directory: string): string {
  return join(directory, 'client.conf')
}

export function writeSettings(file: string, properties: Properties): Promise<void> {
  return writeFile(file, HEADER + formatProperties(properties), { mode: 0o600 })
}

/** Removes what a killed run left behind. Somebody else's settings are refused, since they would be overwritten. */
export async function clearEarlierRun(directory: string): Promise<void> {
  for (const file of [siteFileOf(directory), clientFileOf(directory)]) {
    const content = await readFile(file, 'utf8').catch(ignore)
    if (content && !content.startsWith(HEADER)) {
      throw invalidArgument(`${file} was not written by a mini cluster. Move it, or choose another folder.`)
    }
  }
  await rm(clientFileOf(directory), { force: true })
  const run = join(directory, 'run')
  await mkdir(run, { recursive: true })
  for (const name of await readdir(run)) if (name.endsWith('.pid')) await rm(join(run, name))
}
