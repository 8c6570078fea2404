import { MasterLink } from '../../admin/master-link.js'
import { numberOf } from '../../admin/place.js'
import { restore, type Selection, select } from '../../admin/restore.js'
import { sumOf } from '../../base/collections.js'
import { counted, sizeInWords } from '../../base/counted.js'
import { ROOT_USER } from '../../metadata/catalog.js'
import type { PasswordHash } from '../../metadata/users.js'
import { print } from '../admin/tool.js'
import { type FlagSpecs, type FlagValues, parseCommandLine, UsageError } from '../arguments.js'
import { atPlace, BACKUP_FLAGS, onStore, storeKindOf } from '../backup-options.js'
import { siteOf } from '../server-command.js'
import { readPassword } from '../store-options.js'

const FLAGS = {
  from: { type: 'string', value: 'PLACE', help: 'A folder, or s3://bucket/prefix' },
  ...BACKUP_FLAGS,
  backup: { type: 'string', value: 'NUMBER', help: 'Which backup (default: the newest complete one)' },
  table: {
    type: 'string',
    short: 't',
    value: 'TABLE',
    multiple: true,
    help: 'Restore this table, and no users or system settings. It may be repeated',
  },
  as: { type: 'string', value: 'NAME', help: 'A new name for the one table' },
  overwrite: { type: 'boolean', help: 'Replace tables, users and settings of the same names' },
} as const satisfies FlagSpecs

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'restore --from PLACE [flags]',
    description:
      'Checks a backup, and brings it into a store. It creates the store if the folder is new, or the services of the site file are empty.',
    flags: FLAGS,
    examples: [
      'moraine restore --from /mnt/backups/moraine --data ./moraine-data',
      'moraine restore --from s3://backups/moraine --site-file site.conf',
      'moraine restore --from /mnt/backups/moraine --data ./moraine-data -t orders --as orders_old',
    ],
  })
  if (!line) return 0
  const options = line.values
  const { from, backup, table: tables, as: newName, overwrite = false } = options
  if (from === undefined) throw new UsageError('Say where the backups are kept, with --from PLACE.')
  if (newName !== undefined && tables?.length !== 1) throw new UsageError('--as needs exactly one --table.')
  const kind = storeKindOf(options)
  return atPlace(from, options, async ({ place }, running) => {
    const selection = await select(place, { backup, tables, newName }, running)
    const { name, manifest, contents, everything, copies } = selection
    const later =
      backup === undefined && (await place.list('pending')).findLast((each) => numberOf(each) > numberOf(name))
    const creation = kind === 'site' ? await createCluster(options, selection) : undefined
    const { absentUsers, hadPassword } = await onStore(options, true, async (client) => {
      const { catalog } = await new MasterLink(client, running.signal).view()
      const result = await restore(client, selection, { ...running, overwrite })
      return { ...result, hadPassword: catalog.user(ROOT_USER).password !== undefined }
    })
    const size = sizeInWords(sumOf(copies, ({ sizeBytes }) => sizeBytes))
    const users = everything ? ` and ${counted(contents.users.length, 'user')}` : ''
    const time = new Date(manifest.startedAt).toISOString()
    print(`Restored ${counted(contents.tables.length, 'table')} (${size})${users} from backup ${name} of ${time}.`)
    if (later) print(`The later backup ${later} is incomplete, and was passed over.`)
    if (everything && manifest.excluded.length > 0)
      print(`The backup was taken without ${manifest.excluded.join(', ')}.`)
    if (absentUsers.length > 0)
      print(`The grants of ${absentUsers.join(', ')} were left out: this store does not have those same users.`)
    if (newName !== undefined) print(`Like a clone, ${newName} has no grants but yours.`)
    if (creation) return print(creation)
    if (everything && hadPassword) print('Root keeps the password that it had in this store.')
    else if (everything && rootPasswordIn(selection)) print('Root has the password that it had in the backup.')
    return 0
  })
}

function rootPasswordIn({ contents }: Selection): PasswordHash | undefined {
  return contents.users.find(({ name }) => name === ROOT_USER)?.password
}

/** Gives what to tell the user, if the instance had to be created. */
async function createCluster(options: FlagValues<typeof FLAGS>, selection: Selection): Promise<string | undefined> {
  const { createIfAbsent } = await import('../../admin/site-access.js')
  const site = await siteOf(options)
  const backedUp = rootPasswordIn(selection)
  const password = (await readPassword(options.password)) ?? backedUp ?? process.env.MORAINE_ROOT_PASSWORD
  if (!(await createIfAbsent(site, password))) return undefined
  const which = password === backedUp ? 'it had in the backup' : 'you gave'
  return `Created the instance ${site.services.instance}. Root has the password that ${which}. Start the servers now.`
}
