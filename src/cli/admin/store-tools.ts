// The tools that work on the stores themselves. They need a folder, or the servers' settings.
import { readFile, writeFile } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'
import { loadSite, type Site } from '../../config/site.js'
import { diskError, FILE_MODE, syncDirectory } from '../../platform/local/disk.js'
import { dumpCoordinator, restoreCoordinator } from '../../runtime/admin/backup.js'
import { onInstance, type Place } from '../../runtime/admin/instance.js'
import { deleteInstance, listInstances } from '../../runtime/admin/instances.js'
import { deleteLock, listLocks, type ProcessLock } from '../../runtime/admin/locks.js'
import { check, repair } from '../../runtime/admin/repair.js'
import type { Finding } from '../../runtime/admin/survey.js'
import { counted } from '../../transfer/input-error.js'
import { RFileWriter } from '../../transfer/rfile.js'
import { type FlagSpecs, type FlagValues, UsageError } from '../arguments.js'
import { flagChoice } from '../flag-choice.js'
import { SITE_FLAGS } from '../server-command.js'
import { print, type Tool, tool } from './tool.js'

const PLACE = {
  data: { type: 'string', value: 'DIR', help: 'The folder of an embedded store, which nobody else may have open' },
  ...SITE_FLAGS,
} as const satisfies FlagSpecs
const YES = { yes: { type: 'boolean', help: 'Do it. Without this, it only shows what it would do' } } as const
const VERIFY = { verify: { type: 'boolean', help: 'Read every cell of every file' } } as const
const INSTANCE_ID = {
  'instance-id': { type: 'string', value: 'ID', help: "Take the tables under this id on the volumes, not the dump's" },
} as const
const CODEC = { codec: { type: 'string', short: 'c', value: 'NAME', help: 'gz (default), snappy or none' } } as const

function siteOf(options: FlagValues<typeof SITE_FLAGS>): Promise<Site> {
  return loadSite(options['site-file'], process.env)
}

async function placeOf(options: FlagValues<typeof PLACE>): Promise<Place> {
  if (options.data === undefined) return { site: await siteOf(options) }
  if (options['site-file'] !== undefined) throw new UsageError('Give only one of --data and --site-file.')
  if (options.data === '') throw new UsageError('--data needs the name of a folder.')
  return { directory: options.data }
}

function printFindings(findings: readonly Finding[]): void {
  for (const { problem, remedy } of findings) print(problem, `  Remedy: ${remedy}.`)
}

/** A run without --yes fails, so that no script takes it for done. */
function conclude(yes: boolean | undefined, done: string): number {
  print(yes ? done : 'Nothing was changed. Add --yes to go ahead.')
  return yes ? 0 : 1
}

function printLocks(locks: readonly ProcessLock[]): 0 {
  return print(...locks.map(({ role, id, state }) => `${role} ${id} ${state}`))
}

export const STORE_TOOLS: readonly Tool[] = [
  tool(
    'check',
    'Check the metadata, and the files and logs that it names',
    { ...PLACE, ...VERIFY },
    async (options) => {
      const { tablets, findings } = await onInstance(await placeOf(options), (it) => check(it, options.verify === true))
      printFindings(findings)
      print(`Checked ${counted(tablets, 'tablet')} of user tables: ${counted(findings.length, 'problem')}.`)
      return findings.length > 0 ? 1 : 0
    },
  ),
  tool('repair', 'Mend what check finds, in a stopped store', { ...PLACE, ...VERIFY, ...YES }, async (options) => {
    const verify = options.verify === true
    const findings = await onInstance(await placeOf(options), async (it) =>
      options.yes ? repair(it, verify) : (await check(it, verify)).findings,
    )
    printFindings(findings)
    return findings.length === 0 ? print('There is nothing to repair.') : conclude(options.yes, 'Repaired.')
  }),
  tool('dumpCoordinator FILE', 'Save the names, settings and users to a new file', PLACE, async (options, [file]) => {
    const dump = await onInstance(await placeOf(options), dumpCoordinator)
    const path = resolve(file!)
    await writeNew(path, dump).catch((error: unknown) => Promise.reject(diskError(path, error)))
    return print(`Wrote ${path}. It holds the hashes of passwords.`)
  }),
  tool(
    'restoreCoordinator FILE',
    "Replace a stopped store's coordinator, from a dump and the stored tables",
    { ...PLACE, ...INSTANCE_ID, ...YES },
    async (options, [file]) => {
      const dump = await readFile(file!)
      const choices = { instanceId: options['instance-id'], apply: options.yes === true }
      printFindings(await onInstance(await placeOf(options), (it) => restoreCoordinator(it, dump, choices), true))
      print('Every name, setting, user and permission becomes that of the dump.')
      return conclude(options.yes, 'Restored.')
    },
  ),
  tool('locks', "List a cluster's processes and their locks", SITE_FLAGS, async (options) =>
    printLocks(await onInstance({ site: await siteOf(options) }, ({ ports }) => listLocks(ports.coordinator))),
  ),
  tool(
    'deleteLock NAME',
    'Make a process give up its work and join again',
    { ...SITE_FLAGS, ...YES },
    async (options, [name]) => {
      const place = { site: await siteOf(options) }
      printLocks(await onInstance(place, ({ ports }) => deleteLock(ports.coordinator, name!, options.yes === true)))
      return conclude(options.yes, 'Deleted.')
    },
  ),
  tool('instances', 'List the instances in etcd', SITE_FLAGS, async (options) => {
    const found = await listInstances(await siteOf(options))
    return print(...found.map(({ name, id = '-', processes }) => `${name} ${id} ${processes} running`))
  }),
  tool(
    'deleteInstance NAME',
    "Remove another, stopped instance's keys and logs",
    { ...SITE_FLAGS, ...YES },
    async (options, [name]) => {
      const { keys, logs } = await deleteInstance(await siteOf(options), name!, options.yes === true)
      print(`${name}: ${counted(keys, 'key')} and ${counted(logs, 'log')} go. Its files stay on its volumes.`)
      return conclude(options.yes, 'Deleted.')
    },
  ),
  tool('createEmpty FILE', 'Write an RFile without cells', CODEC, async (options, [file]) => {
    const compression = flagChoice('--codec', options.codec, ['gz', 'snappy', 'none'] as const)
    await (await RFileWriter.create(file!, { compression })).close()
    return 0
  }),
]

async function writeNew(path: string, bytes: Buffer): Promise<void> {
  await writeFile(path, bytes, { flag: 'wx', mode: FILE_MODE, flush: true })
  await syncDirectory(dirname(path))
}
