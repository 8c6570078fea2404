// The backups at a place. Their numbers put them in order, and no clock does.
import { hasCode, invalidArgument, MoraineError } from '../base/errors.js'
import type { Manifest } from './manifest.js'
import { numberOf, type Place, type RunOptions } from './place.js'

export type Listed = { readonly name: string } & (
  | { readonly state: 'complete'; readonly manifest: Manifest }
  | { readonly state: 'incomplete' }
  | { readonly state: 'damaged'; readonly fault: string }
)

function byNumber(a: { readonly name: string }, b: { readonly name: string }): number {
  return numberOf(a.name) - numberOf(b.name)
}

/** Oldest first. With `verify` it reads every copy once, and otherwise checks only that each is there in full. */
export async function listBackups(
  place: Place,
  { only, verify, ...options }: RunOptions & { readonly only?: string | undefined; readonly verify: boolean },
  triesLeft = 3,
): Promise<Listed[]> {
  const unfinished = only === undefined ? await place.list('pending') : []
  const complete = only === undefined ? await place.list('manifest') : [await chooseBackup(place, only)]
  if (unfinished.length + complete.length === 0) throw noBackup(place)
  const sizes = await place.copies()
  const verified = new Set<string>()
  const listed: Listed[] = unfinished
    .filter((name) => !complete.includes(name))
    .map((name) => ({ name, state: 'incomplete' }))
  for (const name of complete) {
    try {
      const manifest = await place.read('manifest', name)
      await place.requirePresent(manifest.copies, sizes)
      const unread = manifest.copies.filter(({ path, sha256 }) => !verified.has(path + sha256))
      if (verify) await place.verify(unread, options)
      for (const { path, sha256 } of unread) verified.add(path + sha256)
      listed.push({ name, state: 'complete', manifest })
    } catch (error) {
      if (!hasCode(error, 'CORRUPT', 'NOT_FOUND')) throw error
      // A prune removes the manifest before the copies.
      if ((await place.list('manifest')).includes(name)) listed.push({ name, state: 'damaged', fault: error.message })
    }
  }
  // If all were pruned, a newer one has taken their place.
  if (complete.length > 0 && triesLeft > 1 && listed.every(({ state }) => state === 'incomplete'))
    return listBackups(place, { only, verify, ...options }, triesLeft - 1)
  return listed.sort(byNumber)
}

/** The complete backup of that name or number, or else the newest. */
export async function chooseBackup(place: Place, wanted: string | undefined): Promise<string> {
  const matches = (name: string): boolean =>
    wanted === undefined || name === wanted || (/^\d+$/.test(wanted) && numberOf(name) === Number(wanted))
  const unfinished = (await place.list('pending')).findLast(matches)
  const found = (await place.list('manifest')).filter(matches)
  if (wanted !== undefined && found.length > 1)
    throw invalidArgument(`Several backups have the number ${wanted}. Name one of them: ${found.join(', ')}`)
  if (found.length > 0) return found.at(-1)!
  if (unfinished)
    throw new MoraineError('CORRUPT', `The backup is incomplete: ${place.where('manifest', unfinished)} is missing`)
  if (wanted !== undefined) throw new MoraineError('NOT_FOUND', `There is no backup ${wanted} in ${place.name}`)
  throw noBackup(place)
}

function noBackup(place: Place): MoraineError {
  return new MoraineError('NOT_FOUND', `There is no backup in ${place.name}: it has no file backups/*.manifest`)
}
