// The tools that work on the stores themselves. They need a folder, or the servers' settings.

import { readFile, writeFile } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'
import { counted } from '../../base/counted.js'
import { diskError, FILE_MODE, syncDirectory } from '../../platform/local/disk.js'
import { dumpCoordinator, restoreCoordinator } from '../../runtime/admin/backup.js'
import { onInstance, type Place } from '../../runtime/admin/instance.js'
import { check, repair } from '../../runtime/admin/repair.js'
import type { Finding } from '../../runtime/admin/survey.js'
import { RFileWriter } from '../../transfer/rfile.js'
import { type FlagSpecs, type FlagValues, UsageError } from '../arguments.js'
import { flagChoice } from '../flag-choice.js'
import { SITE_FLAGS, siteOf } from '../server-command.js'
import { folderOf } from '../store-options.js'
import { conclude, print, type Tool, tool, YES } from './tool.js'

const PLACE = {
  data: { type: 'string', value: 'DIR', help: 'The folder of an embedded store, which nobody else may have open' },
  ...SITE_FLAGS,
} as const satisfies FlagSpecs
const VERIFY = { verify: { type: 'boolean', help: 'Read every cell of every file' } } as const
const INSTANCE_ID = {
  'instance-id': { type: 'string', value: 'ID', help: "Take the tables under this id on the volumes, not the dump's" },
} as const
const CODEC = { codec: { type: 'string', short: 'c', value: 'NAME', help: 'gz (default), snappy or none' } } as const

async function placeOf(options: FlagValues<typeof PLACE>): Promise<Place> {
  if (options.data === undefined) return { site: await siteOf(options) }
  if (options['site-file'] !== undefined) throw new UsageError('Give only one of --data and --site-file.')
  return { directory: folderOf(options.data) }
}

function printFindings(findings: readonly Finding[]): void {
  for (const { problem, remedy } of findings) print(problem, `  Remedy: ${remedy}.`)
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
