// A backup is complete once its manifest is at the place. prune.ts has the argument for the order of its steps.
import { createHash } from 'node:crypto'
import { ignore, mapConcurrently } from '../base/async.js'
import { groupBy, sumOf } from '../base/collections.js'
import { hasCode, MoraineError, messageOf } from '../base/errors.js'
import type { Client } from '../client/connection.js'
import { type BackupTable, fileNamesIn } from '../metadata/backup-contents.js'
import { misconfigured } from '../platform/cluster/settings.js'
import { randomId } from '../platform/ids.js'
import { threadPoolCompressor } from '../platform/local/compressor.js'
import type { Random, VolumeEntry } from '../platform/ports.js'
import { noteBackup, readTableFile } from '../protocol/backup-calls.js'
import { verifyFile } from '../storage/rfile/verify.js'
import { writeFile } from '../storage/volume-files.js'
import { type Capture, SnapshotSet, snapshotsWithPrefix } from './capture.js'
import { type Copy, fileNameOfCopy, type Manifest } from './manifest.js'
import { MasterLink } from './master-link.js'
import { FILES_AT_ONCE, numberOf, type Place, piecesOf, progressOf, type RunOptions } from './place.js'

export interface BackupOptions extends RunOptions {
  readonly isExcluded?: (table: string) => boolean
  /** Reads the copies that it keeps from earlier backups. Otherwise only their sizes are checked. */
  readonly recheck: boolean
}

export interface BackupResult {
  readonly name: string
  readonly manifest: Manifest
  readonly copiedFiles: number
  readonly copiedBytes: number
  readonly warnings: readonly string[]
}

export function newBackupName(number: number, random: Random): string {
  return `${String(number).padStart(6, '0')}-${randomId(random).slice(-8)}`
}

export async function takeBackup(client: Client, place: Place, options: BackupOptions): Promise<BackupResult> {
  const link = new MasterLink(client, options.signal)
  const { catalog, now: startedAt } = await link.view()
  const { instanceId } = catalog.system
  const unfinished = await place.list('pending')
  const complete = await place.list('manifest')
  const previous = await newestManifest(place, complete)
  await refuseOtherInstance(place, instanceId, previous, unfinished)
  const number = Math.max(0, ...[unfinished, complete].map((names) => numberOf(names.at(-1) ?? '0'))) + 1
  const name = newBackupName(number, link.connection.ports.random)
  const prefix = `backup-${createHash('sha256').update(place.name).digest('hex').slice(0, 8)}-`
  const snapshots = new SnapshotSet(link, `${prefix}${name}-`, options.signal)
  // Nothing tells a killed backup from a slow one. But once this one is complete, those before it are pointless.
  let outdone: string[] = []
  // Snapshots can take long, and a backup that begins meanwhile must get a higher number. This record holds the number
  // until the one that names the files is there. It has its own name, since no file at the place is ever changed.
  const reservation = newBackupName(number, link.connection.ports.random)
  try {
    await place.write('pending', reservation, { instanceId, startedAt, fileNames: [] })
    const { contents, excluded, files } = await snapshots.capture(catalog, options.isExcluded ?? (() => false))
    await place.write('pending', name, { instanceId, startedAt, fileNames: [...files.keys()] })
    await place.remove('pending', reservation)
    const run = { link, place, name, options, tables: contents.tables }
    const { copies, ...copied } = await copyFiles(run, files, previous)
    const manifest = { ...contents, startedAt, excluded, copies }
    await conclude(run, manifest)
    outdone = snapshotsWithPrefix(catalog, prefix).map(({ snapshot }) => snapshot.name)
    const warn = (what: string) => (error: unknown) => void copied.warnings.push(`${what}: ${messageOf(error)}`)
    await tidy(place, [...unfinished, name]).catch(warn('The remains of earlier backups could not be removed'))
    await link.exchange(noteBackup, { startedAt }).catch(warn('The store could not record the time of the backup'))
    return { name, manifest, ...copied }
  } catch (error) {
    await place.remove('pending', reservation).catch(ignore)
    throw error
  } finally {
    await snapshots.release(outdone)
  }
}

function unlessDamaged(error: unknown): undefined {
  if (!hasCode(error, 'CORRUPT', 'NOT_FOUND')) throw error
}

/** A damaged backup must not keep a good one from being made. */
async function newestManifest(place: Place, names: readonly string[]): Promise<Manifest | undefined> {
  for (const name of names.toReversed()) {
    const manifest = await place.read('manifest', name).catch(unlessDamaged)
    if (manifest) return manifest
  }
  return undefined
}

async function refuseOtherInstance(
  place: Place,
  instanceId: string,
  previous: Manifest | undefined,
  unfinished: readonly string[],
): Promise<void> {
  const last = unfinished.at(-1)
  const owner = previous ?? (last === undefined ? undefined : await place.read('pending', last).catch(unlessDamaged))
  if (!owner || owner.instanceId === instanceId) return
  throw misconfigured(
    `${place.name} holds the backups of another instance (${owner.instanceId}), and this one is ${instanceId}. ` +
      'Choose an empty or new place. A restored store is a new instance too.',
  )
}

async function doomedCopies(place: Place): Promise<Set<string>> {
  const doomed = new Set<string>()
  for await (const [, paths] of place.readAll('doomed')) for (const path of paths) doomed.add(path)
  return doomed
}

interface Run {
  readonly link: MasterLink
  readonly place: Place
  readonly name: string
  readonly options: BackupOptions
  readonly tables: readonly BackupTable[]
}

async function copyFiles(
  run: Run,
  files: Capture['files'],
  previous: Manifest | undefined,
): Promise<{ copies: Copy[]; copiedFiles: number; copiedBytes: number; warnings: string[] }> {
  const { place, options } = run
  const doomed = await doomedCopies(place)
  const usable = [...(await place.copies())].filter(([path]) => !doomed.has(path))
  const candidates = groupBy(usable, ([path]) => fileNameOfCopy(path))
  const known = new Map(previous?.copies.map((copy) => [fileNameOfCopy(copy.path), copy]))
  const totalBytes = sumOf(files.values(), ({ sizeBytes }) => sizeBytes)
  const advance = progressOf(options, 'Backing up', totalBytes)
  const totals = { copiedFiles: 0, copiedBytes: 0, warnings: [] as string[] }

  const reuse = async (fileName: string, file: VolumeEntry): Promise<Copy | undefined> => {
    const { sizeBytes } = file
    const earlier = known.get(fileName)
    // The copy that the last backup chose goes first, since it may have passed the others over as damaged.
    const paths = (candidates.get(fileName) ?? []).toSorted(
      ([a], [b]) => Number(b === earlier?.path) - Number(a === earlier?.path),
    )
    for (const [path, foundBytes] of paths) {
      const isWhole = foundBytes === sizeBytes
      const copy = isWhole && { path, sizeBytes, sha256: earlier?.sha256 ?? (await readSource(run, file)) }
      const isTrusted = !options.recheck && earlier?.path === path
      const matches = copy && (isTrusted || (await isIntact(run, copy)))
      // Without a known checksum it may be what a killed backup left, which nobody has checked.
      if (copy && matches && (earlier || !(await faultIn(place, copy)))) return copy
      totals.warnings.push(`${place.name}/${path} is damaged, and so are the earlier backups that need it`)
    }
    return undefined
  }

  const copies = await mapConcurrently([...files], FILES_AT_ONCE, async ([fileName, file]): Promise<Copy> => {
    const { sizeBytes } = file
    const kept = await reuse(fileName, file)
    if (kept) advance(sizeBytes)
    if (kept) return kept
    const path = `files/${run.name}-${fileName}`
    const sha256 = await readSource(run, file, (pieces) => writeFile({ volume: place.volume, path }, pieces), advance)
    const earlier = known.get(fileName)
    let fault = earlier && earlier.sha256 !== sha256 ? 'It has changed since the last backup' : undefined
    if (!earlier) fault = await faultIn(place, { path, sizeBytes })
    if (fault) {
      await place.volume.remove(path)
      throw damagedInStore(run, fileName, file, fault)
    }
    totals.copiedFiles++
    totals.copiedBytes += sizeBytes
    return { path, sizeBytes, sha256 }
  })
  return { copies, ...totals }
}

/** Reads a copy as a table's file, whose own checksums show damage that it had before it was copied. */
function faultIn({ volume }: Place, copy: VolumeEntry): Promise<string | undefined> {
  return verifyFile({ volume, compressor: threadPoolCompressor }, copy, () => undefined, Number.POSITIVE_INFINITY).then(
    () => undefined,
    (error: unknown) => {
      if (!hasCode(error, 'CORRUPT')) throw error
      return error.message
    },
  )
}

function damagedInStore({ tables }: Run, fileName: string, { path }: VolumeEntry, fault: string): MoraineError {
  const names = tables.filter((table) => fileNamesIn([table]).has(fileName)).map(({ name }) => name)
  return new MoraineError(
    'CORRUPT',
    `The store's file ${path} of ${names.join(', ')} is damaged, so no backup was made. ${fault}. ` +
      'Restore the table from an earlier backup, or leave it out with --exclude.',
  )
}

async function drain(pieces: AsyncIterable<Buffer>): Promise<void> {
  for await (const _piece of pieces);
}

function isIntact({ place, options }: Run, copy: Copy): Promise<boolean | undefined> {
  return drain(place.checkedPieces(copy, options.signal)).then(() => true, unlessDamaged)
}

/** Passes a file of the store to `use`, and gives its checksum. */
async function readSource(
  { link, options }: Run,
  { path, sizeBytes }: VolumeEntry,
  use: (pieces: AsyncIterable<Buffer>) => Promise<void> = drain,
  advance: (bytes: number) => void = ignore,
): Promise<string> {
  const hash = createHash('sha256')
  const read = async (offset: number, length: number): Promise<Buffer> => {
    const { parts } = await link.exchange(readTableFile, { path, offset, length }).catch((cause: unknown) => {
      if (!hasCode(cause, 'NOT_FOUND')) throw cause
      const advice = "The backup's snapshots may have expired, or a later backup has removed them. Run it again."
      throw new MoraineError('NOT_FOUND', `${cause.message}. ${advice} If that fails, run moraine admin check.`)
    })
    return parts[0]!
  }
  async function* pieces(): AsyncGenerator<Buffer> {
    for await (const piece of piecesOf(sizeBytes, read, options.signal)) {
      hash.update(piece)
      advance(piece.length)
      yield piece
    }
  }
  await use(pieces())
  return hash.digest('hex')
}

/**
 * If this backup was taken for dead and lost its pending record, its copies are at a prune's mercy until the manifest is
 * there. The first look keeps a manifest that is known to be bad from ever being seen, and the second one decides.
 */
async function conclude(run: Run, manifest: Manifest): Promise<void> {
  const { place, name } = run
  if (!(await place.list('pending')).includes(name)) await requireSpared(run, manifest)
  await place.requirePresent(manifest.copies)
  await place.write('manifest', name, manifest)
  if ((await place.list('pending')).includes(name)) return
  try {
    await requireSpared(run, manifest)
  } catch (error) {
    await place.remove('manifest', name)
    throw error
  }
}

async function requireSpared({ place }: Run, { copies }: Manifest): Promise<void> {
  try {
    const doomed = await doomedCopies(place)
    await place.requirePresent(copies, new Map([...(await place.copies())].filter(([path]) => !doomed.has(path))))
  } catch (cause) {
    throw new MoraineError('ABORTED', `A later backup to ${place.name} took the place of this one`, { cause })
  }
}

async function tidy(place: Place, backups: readonly string[]): Promise<void> {
  for (const backup of backups) await place.remove('pending', backup)
  await place.volume.discardUploads('files', (path) => !backups.some((backup) => path.startsWith(`files/${backup}-`)))
}
