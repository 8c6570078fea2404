import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { systemRandom } from '../platform/system.js'
import { randomSecret } from '../security/secret.js'

export interface MiniSecrets {
  readonly secret: string
  /** Undefined if it was given when the cluster was made, and is not now. */
  readonly password: string | undefined
}

function readLine(file: string): Promise<string | undefined> {
  return readFile(file, 'utf8').then(
    (text) => text.trim() || undefined,
    (error: NodeJS.ErrnoException) => {
      if (error.code === 'ENOENT') return undefined
      throw error
    },
  )
}

async function draw(file: string): Promise<string> {
  const text = randomSecret(systemRandom)
  await writeFile(file, `${text}\n`, { mode: 0o600, flush: true })
  return text
}

function passwordFileOf(directory: string): string {
  return join(directory, 'root-password')
}

/** A new cluster draws its secret, and root's password unless one is given, and keeps them in its folder. */
export async function miniSecrets(directory: string, given: Partial<MiniSecrets>): Promise<MiniSecrets> {
  const secretFile = join(directory, 'instance-secret')
  const kept = await readLine(secretFile)
  const password =
    given.password ??
    (await readLine(passwordFileOf(directory))) ??
    (kept === undefined ? await draw(passwordFileOf(directory)) : undefined)
  const drawn = kept ?? (await draw(secretFile))
  return { secret: given.secret ?? drawn, password }
}
