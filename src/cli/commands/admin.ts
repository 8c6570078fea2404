import { didYouMean } from '../../base/suggest.js'
import { definitionList, safeText } from '../../base/terminal-text.js'
import { connect } from '../../client/connect.js'
import type { Database } from '../../client/database.js'
import { parseCommandLine, UsageError } from '../arguments.js'
import { readPassword, STORE_FLAGS } from '../store-options.js'

interface Subcommand {
  readonly parameters: readonly string[]
  readonly summary: string
  /** Gives the lines to print. */
  run(db: Database, words: readonly string[]): Promise<string[]>
}

const SUBCOMMANDS: ReadonlyMap<string, Subcommand> = new Map<string, Subcommand>([
  [
    'servers',
    {
      parameters: [],
      summary: 'List the tablet servers, with their ids',
      run: async (db) =>
        (await db.servers.list()).map(({ name, id, stopping }) => `${name} ${id}${stopping ? ' stopping' : ''}`),
    },
  ],
  [
    'stop',
    {
      parameters: ['NAME'],
      summary: 'Stop a tablet server, given by name or id, once it has handed over its tablets',
      run: (db, [name]) => db.servers.stop(name!).then(() => [`Stopped ${name}.`]),
    },
  ],
  [
    'stopAll',
    {
      parameters: [],
      summary: 'Flush every tablet, then stop the tablet servers, masters and collectors',
      run: (db) => db.servers.stopAll().then(() => ['Stopped the cluster.']),
    },
  ],
])

function usageOf(name: string, { parameters }: Subcommand): string {
  return [name, ...parameters].join(' ')
}

export async function run(argv: readonly string[]): Promise<number> {
  // It needs the servers' settings, and not a client's.
  if (argv[0] === 'volumes') return (await import('./admin-volumes.js')).run(argv.slice(1))
  const summaries = definitionList([
    ...[...SUBCOMMANDS].map(([name, each]) => [usageOf(name, each), each.summary] as const),
    ['volumes', 'List the volumes in use. It takes --site-file'],
  ])
  const line = parseCommandLine(argv, {
    usage: 'admin SUBCOMMAND [flags]',
    description: `Runs a cluster. Without --config-file, MORAINE_* variables say where it is.\n\nSubcommands:\n${summaries.join('\n')}`,
    flags: { 'config-file': STORE_FLAGS['config-file'], user: STORE_FLAGS.user, password: STORE_FLAGS.password },
    positionals: { min: 1, max: Number.POSITIVE_INFINITY },
  })
  if (!line) return 0
  const [name = '', ...words] = line.positionals
  const subcommand = SUBCOMMANDS.get(name)
  if (!subcommand) throw new UsageError(`Unknown subcommand "${name}".${didYouMean(name, SUBCOMMANDS.keys())}`)
  if (words.length !== subcommand.parameters.length) {
    throw new UsageError(`Usage: moraine admin ${usageOf(name, subcommand)}`)
  }
  const { 'config-file': configFile, user, password } = line.values
  const db = await connect({ configFile, user, password: await readPassword(password) })
  const lines = await subcommand.run(db, words).finally(() => db.close())
  for (const each of lines) process.stdout.write(safeText(`${each}\n`))
  return 0
}
