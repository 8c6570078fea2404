// A shared folder whose mount is away looks like an empty one, and what is written there is hidden when it returns.
import { ignore } from '../base/async.js'
import { hasCode, MoraineError } from '../base/errors.js'
import { rootUri } from '../platform/cluster/volume-replacements.js'
import type { Volume } from '../platform/ports.js'

/** An empty file in the instance's directory. With it, that directory never comes to be empty. */
const MARK = 'VOLUME'
const TABLE_FILE_IN_FOLDER = /^(file:\/\/\/.+)\/tables\/[^/]+\/[^/]+$/

export async function markVolumes(volume: Volume, uris: readonly string[], instanceId: string): Promise<void> {
  for (const uri of uris) if (uri.startsWith('file:')) await mark(volume, `${rootUri(uri)}/${instanceId}`)
}

/** Starts a table's file only in a folder that holds something of the instance already. */
export function requiringMarks(volume: Volume): Volume {
  return {
    read: (path, offset, length) => volume.read(path, offset, length),
    readNow: volume.readNow?.bind(volume),
    size: (path) => volume.size(path),
    copy: volume.copy?.bind(volume),
    list: (directory) => volume.list(directory),
    remove: (path) => volume.remove(path),
    discardUploads: (directory, keep) => volume.discardUploads(directory, keep),
    async create(path) {
      const [, directory] = TABLE_FILE_IN_FOLDER.exec(path) ?? []
      if (directory !== undefined && !(await isMarked(volume, directory))) await adopt(volume, directory)
      return volume.create(path)
    },
  }
}

/** Release 0.1.0 left no mark, but any file of the instance shows as well that the mount is there. */
async function adopt(volume: Volume, directory: string): Promise<void> {
  // Another server may be writing the mark just now.
  for await (const _file of volume.list(directory)) return mark(volume, directory).catch(ignore)
  throw new MoraineError(
    'UNAVAILABLE',
    `${directory} is missing or empty, so its volume may not be mounted. For a new volume, run moraine init --add-volumes`,
  )
}

async function mark(volume: Volume, directory: string): Promise<void> {
  if (!(await isMarked(volume, directory))) await (await volume.create(`${directory}/${MARK}`)).finish()
}

function isMarked(volume: Volume, directory: string): Promise<boolean> {
  return volume.size(`${directory}/${MARK}`).then(
    () => true,
    (error: unknown) => (hasCode(error, 'NOT_FOUND') ? false : Promise.reject(error)),
  )
}
