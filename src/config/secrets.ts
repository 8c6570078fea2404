// Secrets that are kept apart from the settings file.
import { readFile, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Properties } from '../base/codec.js'
import { messageOf } from '../base/errors.js'
import { parseJavaStore } from '../platform/cluster/java-key-store.js'
import { misconfigured, withoutCredentials } from '../platform/cluster/settings.js'
import { Configuration } from './configuration.js'
import { PROPERTIES } from './properties.js'
import { readPropertiesFile } from './site-file.js'
import { readSecretText } from './text-file.js'

const SENSITIVE_NAMES: readonly string[] = Object.entries(PROPERTIES)
  .filter(([, { sensitive }]) => sensitive)
  .map(([name]) => name)

/** Hadoop's two spellings of a key store on the local disk. */
const HADOOP_STORE = /^(?:local)?jceks:\/\/file(\/.*)$/
const HADOOP_PASSWORD_DEFAULT = 'none'

/** Providers override the file, the first of them winning, and `overrides` override both. */
export async function withSecrets(file: Properties, overrides: Properties): Promise<Properties> {
  const providers = new Configuration({ ...file, ...overrides }).get('general.security.credential.provider.paths')
  const secrets = await Promise.all(providers.map(readProvider))
  return Object.assign({}, file, ...secrets.reverse(), overrides)
}

async function readProvider(provider: string): Promise<Properties> {
  try {
    const store = HADOOP_STORE.exec(provider)?.[1]
    if (store) return await readHadoopStore(decodeURIComponent(store))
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

/** An entry for each property, as `hadoop credential create` makes them. Entries of other names are left alone. */
async function readHadoopStore(path: string): Promise<Properties> {
  const password = process.env.HADOOP_CREDSTORE_PASSWORD || HADOOP_PASSWORD_DEFAULT
  const { secrets } = await parseJavaStore(await readFile(path), password)
  const held = SENSITIVE_NAMES.filter((name) => secrets.has(name.toLowerCase()))
  return Object.fromEntries(held.map((name) => [name, String(secrets.get(name.toLowerCase())!())]))
}

/** A file for each property, as Docker and Kubernetes mount secrets. Files of other names are left alone. */
async function readFolder(folder: string): Promise<Properties> {
  const properties: Record<string, string> = {}
  for (const name of SENSITIVE_NAMES) {
    try {
      properties[name] = (await readSecretText(join(folder, name))).replace(/\r?\n$/, '')
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error
    }
  }
  return properties
}
