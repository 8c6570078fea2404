import { sumOf } from '../../base/collections.js'
import { invalidArgument, MoraineError } from '../../base/errors.js'
import { bisect } from '../../data/batch-search.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'
import * as contracts from '../../protocol/bulk.js'
import type { ArgumentsOf } from '../../protocol/operations.js'
import { copyFile, type VolumeFile, writeFile } from '../../storage/volume-files.js'
import { type Directory, directoryLock, directoryName, inDirectory } from '../bulk/directory.js'
import { EXPORT_FILE } from '../bulk/export-format.js'
import { importerNotes, readOwnExport } from '../bulk/importer.js'
import { readPlan, removeSources, savePlan, stageFiles } from '../bulk/staging.js'
import { requireRoomForBytes } from '../check-quotas.js'
import { type Operation, onTable, requireOnlineTable, type StepContext, tableIdOf, userTable } from '../operation.js'
import { publishCatalog } from '../publish-catalog.js'
import { confines, submitterAsReader } from '../reader-notes.js'
import { askTablets, coveringTablets, flushEach, notShowing } from '../tablet-work.js'

type Arguments = ArgumentsOf<typeof contracts.importDirectory>

const FILES_MAX = 1000
const FAILURES_FILE = 'failures.txt'

async function requireEmpty(directory: Directory): Promise<void> {
  if ((await directory.list()).size > 0) throw invalidArgument(`The failure directory ${directory.name} is not empty`)
}

/** The files of an export hold another table's cells, which the importer may be unable to read. */
async function confineCombiners(context: StepContext<Arguments>): Promise<void> {
  if (!confines(context.transaction)) return
  await context.catalog.edit(context.guard, (catalog) => {
    const table = catalog.table(tableIdOf(context))
    const properties = { ...table.properties, ...submitterAsReader(context.transaction) }
    return { tables: [{ ...table, properties, copied: true }] }
  })
  await publishCatalog(context)
}

async function listRFiles(context: StepContext<Arguments>, directory: Directory): Promise<Array<[string, number]>> {
  const present = await directory.list()
  if (present.has(EXPORT_FILE)) {
    await readOwnExport(context, directory)
    await confineCombiners(context)
  }
  const files = [...present].filter(([name]) => name.endsWith('.rf'))
  if (files.length === 0) throw new MoraineError('NOT_FOUND', `The directory ${directory.name} holds no .rf file`)
  if (files.length > FILES_MAX)
    throw new MoraineError('TOO_LARGE', `${directory.name} holds ${files.length} files; one import takes ${FILES_MAX}`)
  return files
}

async function setAside(context: StepContext<Arguments>): Promise<void> {
  const { args, signal } = context
  const bad = (await readPlan(context)).sources.filter(({ fault }) => fault !== undefined)
  if (bad.length === 0) return
  await inDirectory(context, args.directory, (from) => {
    const files = new Map<string, (target: VolumeFile) => Promise<void>>()
    for (const { name, sizeBytes } of bad) files.set(name, (to) => copyFile(from.file(name), to, sizeBytes, signal))
    files.set(FAILURES_FILE, (to) => writeFile(to, [Buffer.from(bad.map(({ fault }) => `${fault}\n`).join(''))]))
    return inDirectory(context, args.failures!, (failures) => failures.fill(files))
  })
}

/** The tablets that the files overlap, as they are now, and the files with their estimates shared out among them. */
async function targets(
  context: StepContext<Arguments>,
): Promise<{ tablets: TabletRecord[]; files: contracts.BulkFile[] }> {
  const copies = (await readPlan(context)).sources.flatMap(({ copy }) => copy ?? [])
  const all = await coveringTablets(context)
  const holderOf = (row: Buffer): number =>
    bisect(0, all.length, (at) => (all[at]!.extent.through?.compare(row) ?? 1) >= 0)
  const overlapped = new Uint8Array(all.length)
  const files = copies.map((file) => {
    const first = holderOf(file.firstRow)
    const count = holderOf(file.lastRow) + 1 - first
    overlapped.fill(1, first, first + count)
    return { ...file, bytes: Math.ceil(file.bytes / count), cells: Math.ceil(file.cells / count) }
  })
  return { tablets: all.filter((_, at) => overlapped[at]), files }
}

export const importDirectory: Operation<Arguments> = {
  contract: contracts.importDirectory,
  prepare({ table: name, directory, failures }, catalog, caller) {
    const table = userTable(catalog, name, 'take an import')
    if (failures !== undefined && directoryName(failures) === directoryName(directory))
      throw invalidArgument('The failure directory must differ from the directory to import')
    // A tablet remembers only its last import, so they must come one at a time.
    const { locks, notes } = onTable(table, false, 'importing')
    // Two imports must not both find a failure directory empty.
    const held = failures === undefined ? [] : [directoryLock(failures, true)]
    return {
      notes: { ...notes, ...importerNotes(caller) },
      locks: [...locks, directoryLock(directory, false), ...held],
    }
  },
  steps: [
    {
      name: 'copy and verify the files',
      async run(context) {
        const { directory, failures } = context.args
        const table = await requireOnlineTable(context)
        if (failures !== undefined) await inDirectory(context, failures, requireEmpty)
        const sources = await inDirectory(context, directory, async (from) => {
          const files = await listRFiles(context, from)
          await requireRoomForBytes(
            context,
            table,
            sumOf(files, ([, bytes]) => bytes),
          )
          return stageFiles(context, from, files, failures !== undefined)
        })
        return savePlan(context, { sources, tablets: [] })
      },
    },
    // A tablet that cannot be loaded or flushed fails the import while it can still fail.
    { name: 'flush', run: async (context) => flushEach(context, (await targets(context)).tablets) },
    { name: 'set bad files aside', run: setAside },
    {
      name: 'give the files to the tablets',
      pointOfNoReturn: true,
      async run(context) {
        const { args, transaction, rpc, guard, signal } = context
        const { tablets, files } = await targets(context)
        const request = { ticket: transaction.sequence, files, setTime: args.setTime, guard }
        await askTablets(
          context,
          notShowing(tablets, ({ imported = 0 }) => imported >= request.ticket),
          (subject, assignments) => rpc.call(subject, contracts.importFiles, { ...request, assignments }, signal),
        )
      },
    },
    { name: 'remove the originals', run: removeSources },
  ],
}
