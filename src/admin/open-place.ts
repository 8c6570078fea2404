// From what the user typed to a place, refusing those that cannot be meant.
import { mkdir, readdir, realpath, stat } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { invalidArgument, MoraineError, messageOf } from '../base/errors.js'
import { Configuration } from '../config/configuration.js'
import { withSecrets } from '../config/secrets.js'
import { type Environment, propertiesOfEnvironment, readPropertiesFile } from '../config/site-file.js'
import { volumeSettings } from '../config/volumes.js'
import { misconfigured, type S3Settings, withoutCredentials } from '../platform/cluster/settings.js'
import { isInS3, isWithin, rootUri } from '../platform/cluster/volume-replacements.js'
import { DIRECTORY_MODE, diskError, syncDirectory, unlessAbsent } from '../platform/local/disk.js'
import { CLUTTER, MARKER } from '../platform/local/folder.js'
import { FolderVolume } from '../platform/local/volume.js'
import { systemClock } from '../platform/system.js'
import { Place } from './place.js'

export interface OpenPlace {
  readonly place: Place
  /** Makes it ready for a backup of a store with these volumes, or says why it cannot take one. */
  prepare(volumes: readonly string[]): Promise<void>
  close(): Promise<void>
}

/** The file and the variables have the settings for S3. */
export async function openPlace(text: string, file: string | undefined, environment: Environment): Promise<OpenPlace> {
  if (isInS3(text)) return inBucket(rootUri(text), file, environment)
  if (text === '' || (/^\w+:\/\//.test(text) && !text.startsWith('file:///')))
    throw invalidArgument(`"${withoutCredentials(text)}" is neither a folder nor s3://bucket/prefix`)
  const directory = resolve(text.startsWith('file:///') ? fileURLToPath(text) : text)
  const volume = new FolderVolume(directory)
  const place = new Place(directory, volume)
  const prepare = (volumes: readonly string[]): Promise<void> =>
    prepareFolder(place, volumes).catch((error: unknown) => Promise.reject(diskError(directory, error)))
  return { place, prepare, close: () => volume.close() }
}

async function prepareFolder(place: Place, volumes: readonly string[]): Promise<void> {
  const real = await resolveLinks(place.name)
  for (const uri of volumes)
    if (uri.startsWith('file:') && isWithin(real, await resolveLinks(fileURLToPath(uri)))) throw insideStore(place, uri)
  for (let folder = real; folder !== dirname(folder); folder = dirname(folder))
    if ((await unlessAbsent(stat(join(folder, MARKER))))?.isFile()) throw insideStore(place, folder)
  if ((await unlessAbsent(stat(real)))?.isDirectory() === false) throw invalidArgument(`${place.name} is not a folder`)
  const firstCreated = await mkdir(real, { recursive: true, mode: DIRECTORY_MODE })
  for (let child = real; firstCreated && child.length >= firstCreated.length; child = dirname(child))
    await syncDirectory(dirname(child))
  const names = (await readdir(real)).filter((name) => !CLUTTER.includes(name))
  await refuseOtherContents(
    place,
    names.find((name) => name !== 'backups' && name !== 'files'),
  )
}

/** The end of the path need not exist. */
async function resolveLinks(path: string): Promise<string> {
  return (await unlessAbsent(realpath(path))) ?? join(await resolveLinks(dirname(path)), basename(path))
}

async function inBucket(uri: string, file: string | undefined, environment: Environment): Promise<OpenPlace> {
  const [, bucket, prefix] = /^s3:\/\/([^/@]+)(?:\/(.+))?$/.exec(uri) ?? []
  if (bucket === undefined) throw invalidArgument(`${withoutCredentials(uri)} is not of the form s3://bucket/prefix`)
  const { S3Volume } = await import('../platform/s3/volume.js')
  const volume = new S3Volume({ ...(await s3Settings(bucket, file, environment)), bucket, prefix }, systemClock)
  const place = new Place(uri, volume)
  const prepare = async (volumes: readonly string[]): Promise<void> => {
    const around = volumes.find((each) => isWithin(uri, rootUri(each)))
    if (around) throw insideStore(place, around)
    for await (const { path } of volume.list('')) return refuseOtherContents(place, path)
  }
  return { place, prepare, close: async () => volume.close() }
}

async function s3Settings(bucket: string, file: string | undefined, environment: Environment): Promise<S3Settings> {
  const properties = await withSecrets(file ? await readPropertiesFile(file) : {}, propertiesOfEnvironment(environment))
  try {
    const { buckets = {}, s3 } = volumeSettings(new Configuration(properties), environment, [`s3://${bucket}`])
    return Object.hasOwn(buckets, bucket) ? buckets[bucket]! : s3!
  } catch (error) {
    const advice = 'Give the instance.s3 settings in a file with --s3-file, or as MORAINE_INSTANCE_S3_* variables'
    throw misconfigured(`Cannot reach the bucket ${bucket}. ${advice}: ${messageOf(error)}`, error)
  }
}

/** Once it holds a backup, a note that somebody has put beside that does no harm. `found` is something in it. */
async function refuseOtherContents(place: Place, found: string | undefined): Promise<void> {
  // It is listed first, since a backup that starts meanwhile writes its record before any copy.
  for (const directory of ['backups', 'files']) {
    for await (const { path } of place.volume.list(directory)) {
      found ??= path
      break
    }
  }
  if (found === undefined || (await place.list('pending')).length + (await place.list('manifest')).length > 0) return
  throw misconfigured(
    `${place.name} holds no backup, and is not empty (it holds ${JSON.stringify(found)}). Choose an empty or new place.`,
  )
}

function insideStore(place: Place, store: string): MoraineError {
  return new MoraineError(
    'INVALID_ARGUMENT',
    `${place.name} lies inside the store (${store}), and would be lost with it. Choose another place.`,
  )
}
