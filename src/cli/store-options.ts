import type { Database } from '../client/database.js'
import { type FlagSpecs, type FlagValues, UsageError } from './arguments.js'

const DATA_DEFAULT = './moraine-data'

/** The flags that say which store a command works on. */
export const STORE_FLAGS = {
  data: { type: 'string', value: 'DIR', help: `The folder of an embedded store (default: ${DATA_DEFAULT})` },
  'config-file': { type: 'string', value: 'FILE', help: 'The client settings of a cluster' },
  fake: { type: 'boolean', help: 'A store in memory, gone when the command ends' },
  user: { type: 'string', short: 'u', value: 'NAME', help: 'The user to act as (default: root)' },
  password: { type: 'string', short: 'p', value: 'TEXT', help: 'A password, or pass:TEXT, env:VARIABLE or file:PATH' },
} as const satisfies FlagSpecs

export type StoreOptions = FlagValues<typeof STORE_FLAGS>

export async function openStore(options: StoreOptions): Promise<Database> {
  const { data, 'config-file': configFile, fake, user = 'root' } = options
  if ([data, configFile, fake].filter((given) => given !== undefined).length > 1) {
    throw new UsageError('Give only one of --data, --config-file and --fake.')
  }
  if (configFile !== undefined) throw new UsageError('This release cannot connect to a cluster.')
  if (data === '') throw new UsageError('--data needs the name of a folder.')
  if (user !== 'root') throw new UsageError(`An embedded store is opened as root, not as ${user}.`)
  const { open } = await import('../client/open.js')
  return open(fake ? { memory: true, name: 'fake' } : { dir: data ?? DATA_DEFAULT })
}
