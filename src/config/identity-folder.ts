// A folder of NATS identities: the users for NATS, the servers' credentials, and a settings file for each client.
import { mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { Properties } from '../base/codec.js'
import { invalidArgument } from '../base/errors.js'
import { checkInstanceName, misconfigured } from '../platform/cluster/settings.js'
import { inboxPrefixOf, type NatsIdentity, natsUsersConfig } from '../platform/nats/permissions.js'
import { systemRandom } from '../platform/system.js'
import { formatProperties, readPropertiesFile } from './site-file.js'

export const NATS_USERS_FILE = 'nats-users.conf'
export const SERVER_FILE = 'server.conf'

const SERVER_USER = 'moraine'
const CLIENT_SUFFIX = '.client.conf'
const PASSWORD_BYTES = 32

export interface IdentityRequest {
  readonly instance: string
  /** Clients to have, besides those that the folder holds already. */
  readonly clients: readonly string[]
  /** What each client's file holds besides its identity. It overrides what the file held. */
  readonly shared: Properties
  /** Keep nothing of the existing files but their passwords. */
  readonly afresh?: boolean
}

export function identityFileOf(directory: string, client: string): string {
  return join(directory, client + CLIENT_SUFFIX)
}

/** Existing identities keep their passwords. Gives the servers' identity, and the names of all clients. */
export async function writeIdentities(
  directory: string,
  { instance, clients: wanted, shared, afresh }: IdentityRequest,
): Promise<{ server: NatsIdentity; clients: string[] }> {
  checkInstanceName(instance)
  await mkdir(directory, { recursive: true, mode: 0o700 })
  const files = await readdir(directory)
  const found = files.filter((file) => file.endsWith(CLIENT_SUFFIX)).map((file) => file.slice(0, -CLIENT_SUFFIX.length))
  const names = [...new Set([...found, ...wanted])].sort()
  checkClientNames(names)
  const identify = async (file: string, user: string, settings: Properties): Promise<NatsIdentity> => {
    const path = join(directory, file)
    const earlier = files.includes(file) ? await readPropertiesFile(path) : {}
    const password = earlier['instance.nats.password'] || systemRandom.bytes(PASSWORD_BYTES).toString('hex')
    const login = { 'instance.nats.user': user, 'instance.nats.password': password }
    await replaceFile(path, formatProperties({ ...(!afresh && earlier), ...settings, ...login }), 0o600)
    return { user, password }
  }
  const server = await identify(SERVER_FILE, SERVER_USER, {})
  const clients: NatsIdentity[] = []
  for (const name of names) {
    const settings = { ...shared, 'instance.name': instance, 'instance.nats.inbox.prefix': inboxPrefixOf(name) }
    clients.push(await identify(name + CLIENT_SUFFIX, name, settings))
  }
  // It holds hashes only, and NATS often runs as another user.
  await replaceFile(join(directory, NATS_USERS_FILE), natsUsersConfig(instance, server, clients), 0o644)
  return { server, clients: names }
}

function checkClientNames(names: readonly string[]): void {
  const bad = names.find((name) => !/^[\w-]{1,64}$/.test(name) || name === SERVER_USER)
  if (bad !== undefined) {
    throw invalidArgument(
      `A client's name is 1 to 64 letters, digits, _ and -, and not ${SERVER_USER}: ${JSON.stringify(bad)}`,
    )
  }
  // On some file systems two such names would share a file, and so a password.
  if (new Set(names.map((name) => name.toLowerCase())).size < names.length) {
    throw misconfigured("Two clients' names differ only in case")
  }
}

async function replaceFile(path: string, content: string, mode: number): Promise<void> {
  const draft = `${path}.new`
  await rm(draft, { force: true })
  await writeFile(draft, content, { mode, flag: 'wx', flush: true })
  await rename(draft, path)
}
