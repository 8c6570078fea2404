import { isUtf8 } from 'node:buffer'
import { NOT_UTF8 } from '../base/text-encoding.js'
import type { Database } from '../client/database.js'
import { fileLines } from '../shell/lines.js'
import { type FlagSpecs, type FlagValues, UsageError } from './arguments.js'

const DATA_DEFAULT = './moraine-data'

/** The flags that say which store a command works on. */
export const STORE_FLAGS = {
  data: { type: 'string', value: 'DIR', help: `The folder of an embedded store (default: ${DATA_DEFAULT})` },
  'config-file': { type: 'string', value: 'FILE', help: 'The client settings of a cluster' },
  ssl: { type: 'boolean', help: 'Insist on TLS to the cluster' },
  fake: { type: 'boolean', help: 'A store in memory, gone when the command ends' },
  user: { type: 'string', short: 'u', value: 'NAME', help: 'The user to act as (default: root)' },
  password: { type: 'string', short: 'p', value: 'TEXT', help: 'A password, or pass:TEXT, env:VARIABLE or file:PATH' },
} as const satisfies FlagSpecs

export type StoreOptions = FlagValues<typeof STORE_FLAGS>

export function folderOf(data: string = DATA_DEFAULT): string {
  if (data === '') throw new UsageError('--data needs the name of a folder.')
  return data
}

export async function openDatabase(options: StoreOptions): Promise<Database> {
  const { data, 'config-file': configFile, fake, user = 'root' } = options
  if ([data, configFile, fake].filter((given) => given !== undefined).length > 1) {
    throw new UsageError('Give only one of --data, --config-file and --fake.')
  }
  if (configFile !== undefined) {
    const { connect } = await import('../client/connect.js')
    return connect({ configFile, ssl: options.ssl, user, password: await readPassword(options.password) })
  }
  if (options.ssl) throw new UsageError('--ssl needs --config-file.')
  const { open } = await import('../client/open.js')
  const { pluginFoldersOf } = await import('../config/site-file.js')
  const place = fake ? { memory: true, name: 'fake' } : { dir: folderOf(data) }
  return open({
    ...place,
    user,
    password: await readPassword(options.password),
    settings: pluginFoldersOf(process.env),
  })
}

/** The password that the value of `-p` stands for. */
export async function readPassword(given: string | undefined): Promise<string | undefined> {
  const [, source, rest = ''] = /^(pass|env|file):(.*)$/s.exec(given ?? '') ?? []
  if (source === undefined) return given
  if (source === 'pass') return rest
  if (source === 'file') {
    for await (const line of fileLines(rest)) {
      if (isUtf8(line)) return line.toString()
      throw new UsageError(`${rest}: ${NOT_UTF8}.`)
    }
    throw new UsageError(`The password file ${rest} is empty.`)
  }
  if (process.env[rest] === undefined) throw new UsageError(`The password variable ${rest} is not set.`)
  return process.env[rest]
}
