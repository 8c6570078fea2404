// Secrets that are kept apart from the settings file.
import { readFile, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Properties } from '../base/codec.js'
import { messageOf } from '../base/errors.js'
import { misconfigured, withoutCredentials } from '../platform/cluster/settings.js'
import { Configuration } from './configuration.js'
import { PROPERTIES } from './properties.js'
import { readPropertiesFile } from './site-file.js'

const SENSITIVE_NAMES: readonly string[] = Object.entries(PROPERTIES)
  .filter(([, { sensitive }]) => sensitive)
  .map(([name]) => name)

/** Providers override the file, the first of them winning, and `overrides` override both. */
export async function withSecrets(file: Properties, overrides: Properties): Promise<Properties> {
  const providers = new Configuration({ ...file, ...overrides }).get('general.security.credential.provider.paths')
  const secrets = await Promise.all(providers.map(readProvider))
  return Object.assign({}, file, ...secrets.reverse(), overrides)
}

async function readProvider(provider: string): Promise<Properties> {
  try {
    if (/^(?!file:)\w+:\/\//.test(provider)) throw new Error('it must be a local file or folder')
    const path = provider.startsWith('file:') ? fileURLToPath(provider) : provider
    return await ((await stat(path)).isDirectory() ? readFolder(path) : readSecretsFile(path))
  } catch (error) {
    throw misconfigured(`Cannot read the secrets in ${withoutCredentials(provider)}: ${messageOf(error)}`, error)
  }
}

async function readSecretsFile(path: string): Promise<Properties> {
  const properties = await readPropertiesFile(path)
  const plain = Object.keys(properties).find((name) => !SENSITIVE_NAMES.includes(name))
  if (plain !== undefined) throw new Error(`${plain} is no secret, and belongs in the settings file`)
  return properties
}

/** A file for each property, as Docker and Kubernetes mount secrets. Files of other names are left alone. */
async function readFolder(folder: string): Promise<Properties> {
  const properties: Record<string, string> = {}
  for (const name of SENSITIVE_NAMES) {
    try {
      properties[name] = (await readFile(join(folder, name), 'utf8')).replace(/\r?\n$/, '')
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error
    }
  }
  return properties
}
