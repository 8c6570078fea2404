import { randomId } from '../platform/ids.js'
import type { Random } from '../platform/ports.js'
import type { OverflowSite } from '../storage/log/overflow-files.js'
import type { Catalog } from './catalog.js'

/** Flush, merging flush, flush that left iterators unapplied, compaction of some files, compaction of all files, import. */
export type FileKind = 'F' | 'M' | 'U' | 'C' | 'A' | 'I'

const WRITERS_SUFFIX = '.writers'
const CHANGES_SUFFIX = '.changes'

export type Instance = Pick<Catalog, 'configuration' | 'system'>

/**
 * One directory for each volume. The collector deletes what it finds there unreferenced, so the instance's id is part
 * of the path: another instance on the same volume, or an earlier one, is out of its reach. Without volumes paths are
 * relative, so that an embedded store's folder can be moved.
 */
export function tableDirectories({ configuration, system }: Instance): string[] {
  const own = `${system.instanceId}/tables`
  const volumes = configuration.get('instance.volumes')
  return volumes.length === 0 ? [own] : volumes.map((volume) => `${volume.replace(/\/+$/, '')}/${own}`)
}

/** Where records go when the journal is full. Like the logs themselves, they are found by the instance's name. */
export function overflowSite(instance: Instance): OverflowSite {
  const { instanceId, instanceName } = instance.system
  const places = tableDirectories(instance).map((tables) => {
    const own = tables.slice(0, -'/tables'.length)
    const directory = `${own.slice(0, -instanceId.length)}logs/${instanceName}`
    return { directory, witness: own.startsWith('file:') ? own : undefined }
  })
  return { instanceId, places }
}

export function tableDirectoriesOf(instance: Instance, tableId: string): string[] {
  return tableDirectories(instance).map((directory) => `${directory}/${directoryNameOf(tableId)}`)
}

export function isInDirectoryOf(path: string, tableId: string): boolean {
  return path.split('/').at(-2) === directoryNameOf(tableId)
}

/** The system tables' ids hold `+` and `!`, which some object stores mangle. */
function directoryNameOf(tableId: string): string {
  return tableId.replace(/^[+!]/, '_')
}

/** Where a repair keeps a copy of a table's file, out of the collector's reach. */
export function lostFilePath(path: string): string {
  return path.replace(/\/tables(?=\/[^/]+\/[^/]+$)/, '/lost')
}

/** A name that has never been used, on a volume picked at random. */
export function newFilePath(instance: Instance, random: Random, tableId: string, kind: FileKind): string {
  return placeFile(instance, random, tableId, kind)
}

/** For a tablet's memory of its writers. Such a file holds no cells. */
export function newWritersPath(instance: Instance, random: Random, tableId: string): string {
  return placeFile(instance, random, tableId, 'W').replace(/\.rf$/, WRITERS_SUFFIX)
}

/** For a tablet's change feed. */
export function newChangesPath(instance: Instance, random: Random, tableId: string): string {
  return placeFile(instance, random, tableId, 'H').replace(/\.rf$/, CHANGES_SUFFIX)
}

/** Such a file is no RFile, and no cell of a table depends on it. */
export function isSideFile(path: string): boolean {
  return path.endsWith(WRITERS_SUFFIX) || path.endsWith(CHANGES_SUFFIX)
}

/** The name carries the transaction's sequence number, and the collector spares it while that transaction is open. */
export function newImportPath(instance: Instance, random: Random, tableId: string, sequence: number): string {
  return placeFile(instance, random, tableId, `I${sequence}_`)
}

/** It is spared as an import's file is. The tables have no ids yet, so it goes under one that no table has. */
export function newRestorePath(
  instance: Instance,
  random: Random,
  sequence: number,
  kind: 'cells' | 'unapplied' | 'plan',
): string {
  const path = placeFile(instance, random, '0', `${kind === 'unapplied' ? 'U' : 'I'}${sequence}_`)
  return kind === 'plan' ? path.replace(/\.rf$/, '.plan') : path
}

/** Whether the path is that of an RFile of one of the instance's user tables, on whatever volume. */
export function isUserTableFile({ system }: Instance, path: string): boolean {
  return /(?:^|\/)([^/]+)\/tables\/[0-9a-z]+\/\w+\.rf$/.exec(path)?.[1] === system.instanceId
}

/** The sequence number in a name from `newImportPath` or `newRestorePath`. */
export function importSequenceOf(path: string): number | undefined {
  return numberInName(/^[IU](\d+)_/, path)
}

/** For a system table written anew. The name carries the greatest timestamp of the cells that it was made from. */
export function newRebuildPath(instance: Instance, random: Random, tableId: string, baseTime: number): string {
  return placeFile(instance, random, tableId, `R${baseTime}_`)
}

/** The timestamp in a name from `newRebuildPath`. */
export function rebuildBaseOf(path: string): number | undefined {
  return numberInName(/^R(\d+)_/, path)
}

function numberInName(pattern: RegExp, path: string): number | undefined {
  const [, digits] = pattern.exec(fileNameOf(path)) ?? []
  return digits === undefined ? undefined : Number(digits)
}

function placeFile(instance: Instance, random: Random, tableId: string, prefix: string): string {
  const directories = tableDirectoriesOf(instance, tableId)
  const directory = directories[Math.floor(random.next() * directories.length)]
  return `${directory}/${prefix}${randomId(random)}.rf`
}

export function isOfKind({ path }: { readonly path: string }, kind: FileKind): boolean {
  return path[path.lastIndexOf('/') + 1] === kind
}

/** Unique within an instance, and the same however the file's volume is spelt. */
export function fileNameOf(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1)
}
