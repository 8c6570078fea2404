// From properties to a running proxy, with the store behind it.
import { readFile, realpath } from 'node:fs/promises'
import type { TlsOptions } from 'node:tls'
import { messageOf } from '../base/errors.js'
import { connectForLogins } from '../client/connect.js'
import type { Database } from '../client/database.js'
import { open } from '../client/open.js'
import { type Environment, pluginFoldersOf } from '../config/site-file.js'
import { ROOT_USER } from '../metadata/catalog.js'
import { misconfigured } from '../platform/cluster/settings.js'
import { type DirectoryRule, insideOf, noDirectories, volumesOnly } from './directories.js'
import type { ProxyProperties } from './properties.js'
import type { SharedSecret } from './sessions.js'
import { type ProxyOptions, type RunningProxy, startProxy } from './start.js'

function unreadable(name: string): (error: unknown) => never {
  return (error) => {
    throw misconfigured(`Cannot read ${name}: ${messageOf(error)}`, error)
  }
}

async function tlsOf({ tlsCertificate, tlsKey, tlsClientAuthority }: ProxyProperties): Promise<TlsOptions | undefined> {
  if (!tlsCertificate && !tlsKey && !tlsClientAuthority) return undefined
  if (!tlsCertificate || !tlsKey) throw misconfigured('TLS needs both tlsCertificate and tlsKey')
  const ca = tlsClientAuthority && (await readFile(tlsClientAuthority).catch(unreadable('tlsClientAuthority')))
  return {
    cert: await readFile(tlsCertificate).catch(unreadable('tlsCertificate')),
    key: await readFile(tlsKey).catch(unreadable('tlsKey')),
    ...(ca && { ca, requestCert: true, rejectUnauthorized: true }),
  }
}

function sharedSecretOf(properties: ProxyProperties): SharedSecret | undefined {
  const { sharedSecret: secret, 'auth.principal': user, 'auth.token': password } = properties
  if (secret && user && password) return { secret, user, password }
  if (secret || user || password) throw misconfigured('sharedSecret, auth.principal and auth.token go together')
  return undefined
}

async function directoriesOf({ clientConfig, transferDir }: ProxyProperties): Promise<DirectoryRule> {
  if (clientConfig && transferDir) throw misconfigured('A cluster imports from its volumes, so it takes no transferDir')
  if (clientConfig) return volumesOnly
  return transferDir ? insideOf(await realpath(transferDir).catch(unreadable('transferDir'))) : noDirectories
}

async function openDatabase(properties: ProxyProperties, environment: Environment): Promise<Database> {
  const { clientConfig, dataDir, instance, rootPassword, zookeepers } = properties
  const memory = properties.useMockInstance || properties.useMiniAccumulo
  if ([clientConfig, dataDir, memory].filter(Boolean).length !== 1) {
    const hint = zookeepers ? ' There is no ZooKeeper: clientConfig takes the place of zookeepers.' : ''
    throw misconfigured(`Set exactly one of clientConfig, dataDir and useMockInstance=true.${hint}`)
  }
  if (Boolean(memory) !== (rootPassword !== undefined)) {
    throw misconfigured(
      memory
        ? 'A store in memory needs rootPassword, since the proxy accepts no empty password'
        : 'rootPassword is only for a store in memory. Set any other password with "passwd" in the shell',
    )
  }
  if (clientConfig) return connectForLogins({ configFile: clientConfig, instance })
  const db = await open({ memory, dir: dataDir, name: instance, settings: pluginFoldersOf(environment), log: 'warn' })
  if (rootPassword === undefined) return db
  await db.users.changePassword(ROOT_USER, rootPassword).catch((error: unknown) => closeAndThrow(db, error))
  return db
}

async function closeAndThrow(db: Database, error: unknown): Promise<never> {
  await db.close()
  throw error
}

export async function proxyOptionsOf(properties: ProxyProperties, log: (line: string) => void): Promise<ProxyOptions> {
  return {
    host: properties.host,
    port: properties.port,
    tls: await tlsOf(properties),
    sharedSecret: sharedSecretOf(properties),
    tokenSecret: properties.tokenSecret,
    directories: await directoriesOf(properties),
    frameBytesMax: properties.maxFrameSize,
    connectionsMax: properties.maxConnections,
    handlesMax: properties.maxHandles,
    handleIdleMs: properties.handleIdleTime,
    log,
  }
}

/** Closing it closes `store` too. */
export async function startConfiguredProxy(
  properties: ProxyProperties,
  environment: Environment,
  log: (line: string) => void,
): Promise<RunningProxy & { readonly store: Database }> {
  const options = await proxyOptionsOf(properties, log)
  const store = await openDatabase(properties, environment)
  const proxy = await startProxy(store, options).catch((error: unknown) => closeAndThrow(store, error))
  return { ...proxy, store, close: () => proxy.close().finally(() => store.close()) }
}
