// The proxy's properties file. Where Accumulo's proxy has the setting, it has the same name.

import { dirname, resolve } from 'node:path'
import { messageOf } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import { propertyLines } from '../config/site-file.js'
import { readSettingsText } from '../config/text-file.js'
import { count, duration, flag, port, size, type ValueType } from '../config/value-types.js'
import { misconfigured } from '../platform/cluster/settings.js'

function matching(expected: string, pattern: RegExp): ValueType<string> {
  return { expected, parse: (value) => (pattern.test(value) ? value : undefined) }
}

const text = matching('some text', /./)
/** Relative to the file. */
const path = matching('a path', /./)

const TYPES = {
  host: text,
  port,
  clientConfig: path,
  dataDir: path,
  useMockInstance: flag,
  useMiniAccumulo: flag,
  instance: text,
  zookeepers: text,
  rootPassword: text,
  transferDir: path,
  sharedSecret: text,
  'auth.principal': text,
  'auth.token': text,
  'auth.type': matching('password', /^(password|.*PasswordToken)$/),
  tokenClass: matching('org.apache.accumulo.core.client.security.tokens.PasswordToken', /\bPasswordToken$/),
  tokenSecret: matching('at least 32 random characters', /^.{32,}$/),
  protocolFactory: matching('the compact or the binary protocol', /\bT(Compact|Binary)Protocol\b/),
  tlsCertificate: path,
  tlsKey: path,
  tlsClientAuthority: path,
  maxFrameSize: size,
  maxConnections: count,
  maxHandles: count,
  handleIdleTime: duration,
} as const

export type ProxyProperties = {
  readonly [Name in keyof typeof TYPES]?: (typeof TYPES)[Name] extends ValueType<infer T> ? T : never
}

/** No message quotes a line or a value, since it may be a secret. */
export async function readProxyProperties(file: string): Promise<ProxyProperties> {
  const content = await readSettingsText(file).catch((error: unknown) => {
    throw misconfigured(`Cannot read the proxy's properties in ${file}: ${messageOf(error)}`, error)
  })
  const properties: Record<string, unknown> = {}
  for (const { name, value, place } of propertyLines(file, content)) {
    if (!Object.hasOwn(TYPES, name))
      throw misconfigured(`${place}: the proxy has no property ${name}.${didYouMean(name, Object.keys(TYPES))}`)
    if (name in properties) throw misconfigured(`${place}: ${name} is set twice`)
    const type: ValueType<unknown> = TYPES[name as keyof typeof TYPES]
    properties[name] = type === path && value !== '' ? resolve(dirname(file), value) : type.parse(value)
    if (properties[name] === undefined) throw misconfigured(`${place}: ${name} must be ${type.expected}`)
  }
  return properties
}
