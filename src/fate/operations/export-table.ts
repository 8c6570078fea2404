import type { Properties } from '../../base/codec.js'
import { invalidArgument } from '../../base/errors.js'
import { CONSTRAINT_PREFIX } from '../../config/constraint-properties.js'
import { isPluginName, iteratorDefinition } from '../../iterators/registry.js'
import { fileNameOf } from '../../metadata/file-paths.js'
import { isQuota } from '../../metadata/quotas.js'
import { isAtRest, type TabletRecord } from '../../metadata/tablet-record.js'
import { parseReplacements, replaced } from '../../platform/cluster/volume-replacements.js'
import { fullConstraintName } from '../../plugins/builtin-constraints.js'
import * as contracts from '../../protocol/bulk.js'
import type { ArgumentsOf } from '../../protocol/operations.js'
import { isReaderProperty } from '../../security/combiner-readers.js'
import { copyFile, type VolumeFile, writeFile } from '../../storage/volume-files.js'
import { type Directory, directoryLock, inDirectory } from '../bulk/directory.js'
import { EXPORT_FILE, type ExportedTablet, encodeExport } from '../bulk/export-format.js'
import { exportedFiles } from '../bulk/exported-files.js'
import { type Operation, onTable, type StepContext, tableIdOf, userTable, waitingFor } from '../operation.js'
import { coveringTablets } from '../tablet-work.js'

type Arguments = ArgumentsOf<typeof contracts.exportTable>

const LIST_FILE = 'distcp.txt'

async function tabletsAtRest(context: StepContext<Arguments>): Promise<TabletRecord[]> {
  const { state } = (await context.catalog.read()).table(tableIdOf(context))
  if (state !== 'offline') throw invalidArgument(`Table ${context.args.table} must be offline to be exported`)
  const tablets = await coveringTablets(context)
  if (tablets.some(({ location }) => location)) throw waitingFor('tablets to be unloaded')
  if (tablets.every(isAtRest)) return tablets
  throw invalidArgument(`Table ${context.args.table} has cells in logs. Bring it online, and take it offline again.`)
}

/** Accumulo does not know our short names for its iterators and constraints. */
function withJavaClasses(properties: Properties): Properties {
  const entries = Object.entries(properties).map(([name, value]) => {
    // A name with a package stays as it is, since Accumulo's releases differ in which they know.
    if (name.startsWith(CONSTRAINT_PREFIX)) return [name, value.includes('.') ? value : fullConstraintName(value)]
    const [priority, className = ''] = value.split(',').map((part) => part.trim())
    const isBuiltIn = /^table\.iterator\.\w+\.[^.]+$/.test(name) && !isPluginName(className)
    return [name, isBuiltIn ? `${priority},${iteratorDefinition(className).className}` : value]
  })
  return Object.fromEntries(entries)
}

async function writeExport(context: StepContext<Arguments>, directory: Directory): Promise<void> {
  const { args, ports, signal } = context
  const records = await tabletsAtRest(context)
  // An embedded store's files have no name outside it.
  const copying = args.copyFiles || ports.folders !== undefined
  const moves = parseReplacements(context.catalog.current.configuration.get('instance.volumes.replacements'))
  const listedAs = (path: string): string => (copying ? `${directory.name}/${fileNameOf(path)}` : replaced(path, moves))
  const tablets: ExportedTablet[] = []
  for (const record of records) {
    const files = (await exportedFiles(context.files, record)).map((file) => ({ ...file, path: listedAs(file.path) }))
    tablets.push({ span: record.extent, time: record.time, files })
  }
  const catalog = context.catalog.current
  const table = catalog.table(tableIdOf(context))
  const origin = {
    srcInstanceName: catalog.system.instanceName,
    srcInstanceID: catalog.system.instanceId,
    srcTableName: catalog.qualifiedName(table),
    srcTableID: table.id,
    srcCodeVersion: 'Moraine',
    srcUserID: context.transaction.userId,
  }
  const all = Object.entries({ ...catalog.namespace(table.namespaceId).properties, ...table.properties })
  const properties = withJavaClasses(
    Object.fromEntries(all.filter(([name]) => !isQuota(name) && !isReaderProperty(name))),
  )
  const zip = encodeExport(origin, { properties, tablets })
  const sizes = new Map(records.flatMap(({ files }) => files.map(({ path, sizeBytes }) => [path, sizeBytes] as const)))
  const list = [...[...sizes.keys()].map(listedAs), `${directory.name}/${EXPORT_FILE}`]

  const files = new Map<string, (target: VolumeFile) => Promise<void>>()
  for (const [path, sizeBytes] of copying ? sizes : [])
    files.set(fileNameOf(path), (to) => copyFile({ volume: ports.volume, path }, to, sizeBytes, signal))
  files.set(LIST_FILE, (to) => writeFile(to, [Buffer.from(`${list.join('\n')}\n`)]))
  // Last, so that an export that can be imported is whole.
  files.set(EXPORT_FILE, (to) => writeFile(to, [zip]))
  await directory.fill(files)
}

export const exportTable: Operation<Arguments> = {
  contract: contracts.exportTable,
  prepare({ table: name, directory }, catalog) {
    const table = userTable(catalog, name, 'be exported')
    const { locks, notes } = onTable(table, true)
    // Two exports into one directory must not both find it empty, nor an import find files that have no owner yet.
    return { notes, locks: [...locks, { name: 'exporting', exclusive: true }, directoryLock(directory, true)] }
  },
  steps: [
    {
      name: 'check the table and the directory',
      async run(context) {
        await tabletsAtRest(context)
        const present = await inDirectory(context, context.args.directory, (to) => to.list(), { create: true })
        const taken = [...present.keys()].find(
          (name) => [EXPORT_FILE, LIST_FILE].includes(name) || name.endsWith('.rf'),
        )
        if (taken) throw invalidArgument(`The directory ${context.args.directory} already holds ${taken}`)
      },
    },
    {
      name: 'write the export',
      run: (context) => inDirectory(context, context.args.directory, (to) => writeExport(context, to)),
    },
  ],
}
