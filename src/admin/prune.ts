// A prune and backups may run at once, on different machines, and take no lock.
//
// The invariant: no copy is removed that a complete backup names. A backup writes its pending record, which names its
// files, and then reads the doomed lists, and then looks which copies exist. It writes its manifest before it removes
// that record. A prune writes its doomed list, and then reads the pending records, and then the manifests. So either
// the prune sees that the backup needs the file, or the backup sees that the copy is doomed or gone, and makes its own.
import { mapConcurrently } from '../base/async.js'
import { sumOf } from '../base/collections.js'
import type { Random } from '../platform/ports.js'
import { newBackupName } from './backup.js'
import { chooseBackup } from './listing.js'
import { COPY_PATH, fileNameOfCopy } from './manifest.js'
import { numberOf, type Place } from './place.js'

const REMOVALS_AT_ONCE = 64

export interface PruneResult {
  readonly backups: number
  readonly files: number
  readonly bytes: number
}

/** Keeps the newest complete backups. It removes nothing unless it can read them all, and finds the newest one's files. */
export async function prune(place: Place, keep: number, random: Random): Promise<PruneResult> {
  const unfinished = await place.list('pending')
  const complete = await place.list('manifest')
  if (unfinished.length + complete.length === 0) await chooseBackup(place, undefined)
  const old = olderThanLast(keep, complete)
  for (const name of complete.slice(old.length)) {
    const { copies } = await place.read('manifest', name)
    if (numberOf(name) === numberOf(complete.at(-1)!)) await place.requirePresent(copies)
  }
  for (const name of old) await place.remove('manifest', name)
  // The next backup goes on from the last attempt. One of the others that still runs finds out before it ends.
  for (const name of olderThanLast(1, unfinished)) await place.remove('pending', name)

  const sizes = await place.copies()
  const doomed = await unneeded(place, [...sizes.keys()])
  const own = newBackupName(0, random)
  // These go first, so that a full disk has room for the list.
  await discardAbandonedUploads(place)
  if (doomed.length > 0) await place.write('doomed', own, doomed)
  const garbage = doomed.length > 0 ? await unneeded(place, doomed) : []
  await mapConcurrently(garbage, REMOVALS_AT_ONCE, (path) => place.volume.remove(path))
  await place.remove('doomed', own)

  // Another prune's list is spent once all that it names has gone.
  for await (const [name, paths] of place.readAll('doomed')) {
    const left = await place.copies()
    if (!paths.some((path) => left.has(path))) await place.remove('doomed', name)
  }
  return { backups: old.length, files: garbage.length, bytes: sumOf(garbage, (path) => sizes.get(path)!) }
}

/** Backups that began at the same moment can share a number. Nothing says which is the newer, so they stay together. */
function olderThanLast(count: number, names: readonly string[]): string[] {
  const oldestKept = numberOf(names.at(-count) ?? '0')
  return names.filter((name) => numberOf(name) < oldestKept)
}

async function unneeded(place: Place, paths: readonly string[]): Promise<string[]> {
  const needed = new Set<string>()
  for await (const [, { fileNames }] of place.readAll('pending')) for (const name of fileNames) needed.add(name)
  for await (const [, { copies }] of place.readAll('manifest')) for (const { path } of copies) needed.add(path)
  return paths.filter((path) => !needed.has(path) && !needed.has(fileNameOfCopy(path)))
}

/** The uploads are listed first, so that the pending record of each is there to be seen. */
async function discardAbandonedUploads(place: Place): Promise<void> {
  const uploads = new Set<string>()
  await place.volume.discardUploads('files', (path) => Boolean(uploads.add(path)))
  const pending = new Set(await place.list('pending'))
  await place.volume.discardUploads('files', (path) => {
    const [, backup] = COPY_PATH.exec(path) ?? []
    return backup === undefined || !uploads.has(path) || pending.has(backup)
  })
}
