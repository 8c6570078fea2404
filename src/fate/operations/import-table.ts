import type { Properties } from '../../base/codec.js'
import { sumOf } from '../../base/collections.js'
import { invalidArgument, MoraineError } from '../../base/errors.js'
import { fileNameOf } from '../../metadata/file-paths.js'
import { emptyTablet } from '../../metadata/tablet-record.js'
import * as contracts from '../../protocol/bulk.js'
import type { ArgumentsOf } from '../../protocol/operations.js'
import { AUTOMATIC_SPLIT_ROW_BYTES_MAX } from '../../protocol/operations.js'
import { permitIteratorProperties } from '../../security/label-rules.js'
import { type Directory, directoryLock, inDirectory } from '../bulk/directory.js'
import { decodeExport, EXPORT_FILE, type TableExport } from '../bulk/export-format.js'
import { importerNotes, importerOf, readOwnExport } from '../bulk/importer.js'
import { readPlan, removeSources, savePlan, stageFiles } from '../bulk/staging.js'
import { checkNewTable } from '../check-plugins.js'
import { quotaLocks, requireRoomForBytes, requireRoomForTablets } from '../check-quotas.js'
import { checkSettings } from '../check-settings.js'
import { namespaceLock, type Operation, type StepContext, tableIdOf } from '../operation.js'
import { submitterAsReader } from '../reader-notes.js'
import { sortedSplits } from '../split-points.js'
import {
  addTablets,
  BRING_ONLINE,
  namespaceFor,
  registerTable,
  removeTablets,
  unregisterTable,
} from '../table-steps.js'

type Arguments = ArgumentsOf<typeof contracts.importTable>

/** They go into one record of the coordinator. */
const PROPERTY_BYTES_MAX: number = 256 * 1024

async function readExport(context: StepContext<Arguments>, directory: Directory): Promise<TableExport> {
  const zip = await readOwnExport(context, directory)
  const exported = decodeExport(zip, `${directory.name}/${EXPORT_FILE}`)
  if (JSON.stringify(exported.properties).length > PROPERTY_BYTES_MAX)
    throw new MoraineError('TOO_LARGE', `The export's properties have more than ${PROPERTY_BYTES_MAX} bytes`)
  checkSettings(exported.properties, 'table')
  sortedSplits(
    exported.tablets.flatMap(({ span }) => span.through ?? []),
    AUTOMATIC_SPLIT_ROW_BYTES_MAX,
  )
  return exported
}

/** Only the base name of each path in the export counts, so it can name nothing outside its directory. */
async function stageExport(context: StepContext<Arguments>, directory: Directory): Promise<Properties> {
  const tableId = tableIdOf(context)
  const exported = await readExport(context, directory)
  const table = (await context.catalog.read()).tables.get(tableId)!
  const { timeType } = table
  if (exported.tablets[0]!.time.type !== timeType) throw invalidArgument('The export changed during the import')
  const present = await directory.list()
  const names = new Set(exported.tablets.flatMap(({ files }) => files.map(({ path }) => fileNameOf(path))))
  const sizes = [...names].map((name) => {
    if (name.endsWith('.rf') && present.has(name)) return [name, present.get(name)!] as const
    throw new MoraineError(
      'NOT_FOUND',
      `The export lists ${JSON.stringify(name)}, which is no .rf file in ${directory.name}`,
    )
  })
  await requireRoomForTablets(context, table, exported.tablets.length)
  await requireRoomForBytes(
    context,
    table,
    sumOf(sizes, ([, bytes]) => bytes),
  )
  const sources = await stageFiles(context, directory, sizes, false)
  const copies = new Map(sources.map(({ name, copy }) => [name, copy]))
  const tablets = exported.tablets.map(({ span, time, files }) => ({
    ...emptyTablet({ tableId, ...span }, timeType),
    time,
    files: files.flatMap((file, age) => {
      const copy = copies.get(fileNameOf(file.path))
      return copy ? { ...file, path: copy.path, sizeBytes: copy.sizeBytes, span, order: age + 1 } : []
    }),
  }))
  return savePlan(context, { sources, tablets })
}

export const importTable: Operation<Arguments> = {
  contract: contracts.importTable,
  prepare({ table, directory }, catalog, caller) {
    const namespaceId = namespaceFor(catalog, table).id
    catalog.requireFreeName(table)
    const turns = quotaLocks(catalog, { creator: caller.id, namespaceId })
    return {
      locks: [namespaceLock(namespaceId, false), directoryLock(directory, false), ...turns],
      notes: importerNotes(caller),
    }
  },
  steps: [
    {
      name: 'take the name',
      async run(context) {
        const { table, directory } = context.args
        const { properties, tablets } = await inDirectory(context, directory, (from) => readExport(context, from))
        const { current } = context.catalog
        const inherited = [current.configuration.properties, namespaceFor(current, table).properties]
        permitIteratorProperties(importerOf(context), { set: properties }, inherited)
        await checkNewTable(context, table, properties)
        return registerTable(context, table, (catalog) => ({
          namespaceId: namespaceFor(catalog, table).id,
          timeType: tablets[0]!.time.type,
          properties: { ...properties, ...submitterAsReader(context.transaction) },
          copied: true,
        }))
      },
      undo: unregisterTable,
    },
    {
      name: 'copy and verify the files',
      run: (context) => inDirectory(context, context.args.directory, (from) => stageExport(context, from)),
    },
    {
      name: 'write the tablets',
      run: async (context) => addTablets(context, (await readPlan(context)).tablets),
      undo: removeTablets,
    },
    BRING_ONLINE,
    { name: 'remove the originals', run: removeSources },
  ],
}
