import { resolve } from 'node:path'
import { takeBackup } from '../../admin/backup.js'
import { type Listed, listBackups } from '../../admin/listing.js'
import type { Manifest } from '../../admin/manifest.js'
import { MasterLink } from '../../admin/master-link.js'
import type { OpenPlace } from '../../admin/open-place.js'
import type { Place, RunOptions } from '../../admin/place.js'
import { prune } from '../../admin/prune.js'
import { sumOf } from '../../base/collections.js'
import { counted, sizeInWords } from '../../base/counted.js'
import { safeLine } from '../../base/terminal-text.js'
import { isInS3 } from '../../platform/cluster/volume-replacements.js'
import { requireStore } from '../../platform/local/folder.js'
import { systemRandom } from '../../platform/system.js'
import { print } from '../admin/tool.js'
import { type FlagSpecs, type FlagValues, parseCommandLine, UsageError } from '../arguments.js'
import { atPlace, BACKUP_FLAGS, onStore, storeKindOf } from '../backup-options.js'
import { flagChoice } from '../flag-choice.js'
import { folderOf } from '../store-options.js'

const FLAGS = {
  to: { type: 'string', value: 'PLACE', help: 'A folder, or s3://bucket/prefix' },
  ...BACKUP_FLAGS,
  exclude: { type: 'string', value: 'TABLE', multiple: true, help: 'Leave this table out. It may be repeated' },
  recheck: {
    type: 'string',
    value: 'HOW',
    help: 'How to check files that are there already: contents (default in a folder) or size (default in S3)',
  },
  keep: { type: 'string', value: 'N', help: 'Afterwards, remove all but the newest N backups' },
  list: { type: 'boolean', help: 'Take no backup, but list those at the place' },
  verify: { type: 'boolean', help: 'Take no backup, but check every checksum of those at the place' },
  backup: { type: 'string', value: 'NUMBER', help: 'List or verify only this one' },
  prune: { type: 'boolean', help: 'Take no backup, but do what --keep says' },
} as const satisfies FlagSpecs

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'backup --to PLACE [flags]',
    description:
      'Backs a store up while it runs: tables, settings, users and permissions. It copies only the files that the place lacks.',
    flags: FLAGS,
    examples: [
      'moraine backup --data ./moraine-data --to /mnt/backups/moraine --keep 7',
      'moraine backup --site-file site.conf --to s3://backups/moraine',
      'moraine backup --to /mnt/backups/moraine --verify',
    ],
  })
  if (!line) return 0
  const options = line.values
  const { to, list, verify = false, backup: only, keep } = options
  if (to === undefined) throw new UsageError('Say where the backups are kept, with --to PLACE.')
  if ([list, verify, options.prune].filter(Boolean).length > 1)
    throw new UsageError('Give only one of --list, --verify and --prune.')
  if (keep !== undefined && !/^[1-9]\d*$/.test(keep)) throw new UsageError('--keep needs a whole number, 1 or more.')
  if (options.prune && keep === undefined) throw new UsageError('--prune needs --keep N.')
  const onlyLooks = list || verify
  if (onlyLooks && keep !== undefined) throw new UsageError('--keep does not go with --list or --verify.')
  if (!onlyLooks && only !== undefined) throw new UsageError('--backup needs --list or --verify.')
  return atPlace(to, options, async (opened, running) => {
    if (onlyLooks) return show(opened.place, await listBackups(opened.place, { ...running, only, verify }), verify)
    if (!options.prune) await backUp(opened, options, running)
    if (keep === undefined) return 0
    const { backups, files, bytes } = await prune(opened.place, Number(keep), systemRandom)
    return print(`Removed ${counted(backups, 'backup')} and ${counted(files, 'file')} (${sizeInWords(bytes)}).`)
  })
}

async function backUp(
  { place, prepare }: OpenPlace,
  options: FlagValues<typeof FLAGS>,
  running: RunOptions,
): Promise<void> {
  const { exclude = [] } = options
  const how = flagChoice('--recheck', options.recheck, ['contents', 'size'] as const)
  const recheck = how === undefined ? !isInS3(place.name) : how === 'contents'
  if (storeKindOf(options) === 'folder') await requireStore(resolve(folderOf(options.data)))
  const { name, manifest, copiedFiles, copiedBytes, warnings } = await onStore(options, false, async (client) => {
    const { catalog, volumes } = await new MasterLink(client, running.signal).view()
    for (const table of exclude) catalog.tableNamed(table)
    await prepare(volumes)
    return takeBackup(client, place, { ...running, recheck, isExcluded: (table) => exclude.includes(table) })
  })
  for (const warning of warnings) process.stderr.write(`Warning: ${safeLine(warning)}\n`)
  print(
    `Backup ${name} in ${place.name} is complete: ${summaryOf(manifest)}.`,
    `Copied ${counted(copiedFiles, 'new file')} (${sizeInWords(copiedBytes)}).`,
  )
}

function summaryOf({ tables, users, copies, excluded }: Manifest): string {
  const size = sizeInWords(sumOf(copies, ({ sizeBytes }) => sizeBytes))
  const without = excluded.length > 0 ? `, without ${excluded.join(', ')}` : ''
  return `${counted(tables.length, 'table')}, ${counted(users.length, 'user')}, ${counted(copies.length, 'file')} (${size})${without}`
}

function show(place: Place, backups: readonly Listed[], verify: boolean): number {
  for (const backup of backups) {
    const { name, state } = backup
    if (state === 'damaged') print(`${name}  damaged     ${backup.fault}`)
    else if (state === 'incomplete') print(`${name}  incomplete  ${place.where('manifest', name)} is missing`)
    else {
      const time = new Date(backup.manifest.startedAt).toISOString().replace(/\.\d+Z$/, 'Z')
      print(`${name}  ${verify ? 'verified' : 'complete'}    ${time}  ${summaryOf(backup.manifest)}`)
    }
  }
  const states = backups.map(({ state }) => state)
  return verify && (states.includes('damaged') || !states.includes('complete')) ? 1 : 0
}
