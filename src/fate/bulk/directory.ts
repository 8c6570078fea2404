import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { hasCode, invalidArgument, MoraineError } from '../../base/errors.js'
import { ROOT_USER } from '../../metadata/catalog.js'
import { fileNameOf } from '../../metadata/file-paths.js'
import { checkPath } from '../../platform/checks.js'
import type { Volume } from '../../platform/ports.js'
import type { VolumeFile } from '../../storage/volume-files.js'
import type { StepContext } from '../operation.js'
import type { Lock } from '../transaction.js'

const ENTRIES_MAX = 100_000
/** Where any instance keeps its tables, and the files that a repair has set aside. Others may share the volume. */
const TABLES_DIRECTORY = /(^|\/)[0-9a-z]{20}\/+(tables|lost)(\/|$)/i

/** A directory that a client has named. Only the files directly in it can be reached. */
export class Directory {
  /** As users write it. */
  readonly name: string
  readonly #volume: Volume
  readonly #path: string

  constructor(name: string, volume: Volume, path: string) {
    this.name = name
    this.#volume = volume
    this.#path = path
  }

  file(name: string): VolumeFile {
    checkPath(name)
    if (name.includes('/')) throw invalidArgument(`${JSON.stringify(name)} is not a file name`)
    return { volume: this.#volume, path: this.#pathOf(name) }
  }

  /** Sizes by name, in the order of the names. */
  async list(): Promise<Map<string, number>> {
    const found: Array<[string, number]> = []
    let seen = 0
    for await (const { path, sizeBytes } of this.#volume.list(this.#path)) {
      if (++seen > ENTRIES_MAX) throw new MoraineError('TOO_LARGE', `${this.name} holds over ${ENTRIES_MAX} files`)
      const name = fileNameOf(path)
      if (path === this.#pathOf(name)) found.push([name, sizeBytes])
    }
    return new Map(found.sort(([a], [b]) => (a < b ? -1 : 1)))
  }

  /** Writes the files that an earlier attempt has not finished. */
  async fill(files: ReadonlyMap<string, (target: VolumeFile) => Promise<void>>): Promise<void> {
    const paths = new Set([...files.keys()].map((name) => this.file(name).path))
    await this.#volume.discardUploads(this.#path, (path) => !paths.has(path))
    const present = await this.list()
    for (const [name, write] of files) {
      if (present.has(name)) continue
      await write(this.file(name)).catch((error: unknown) => {
        // An earlier attempt's request to discard uploads can arrive late, and end this one's.
        throw hasCode(error, 'CLOSED') ? new MoraineError('UNAVAILABLE', error.message) : error
      })
    }
  }

  #pathOf(name: string): string {
    return this.#path === '' ? name : `${this.#path}/${name}`
  }
}

/** The one way from a client's text to a server's files. */
export async function inDirectory<T>(
  context: StepContext<unknown>,
  given: string,
  use: (directory: Directory) => Promise<T>,
  { create = false }: { readonly create?: boolean } = {},
): Promise<T> {
  const { volume, folders } = context.ports
  const name = directoryName(folders ? localPath(given) : given)
  const { instanceId } = (await context.catalog.read()).system
  if (TABLES_DIRECTORY.test(name) || name.toLowerCase().split('/').includes(instanceId))
    throw invalidArgument(`${name} lies in the directory in which an instance keeps its tables`)
  if (!folders) return use(new Directory(name, volume, name))

  if (context.transaction.user !== ROOT_USER)
    throw new MoraineError('PERMISSION_DENIED', "Only root may use the folders of the store's machine")
  const folder = await folders.open(name, create)
  try {
    return await use(new Directory(name, folder, ''))
  } finally {
    await folder.close()
  }
}

/** A relative path is the owner's own: an attached client sends absolute ones. */
function localPath(given: string): string {
  if (/^file:\/\/\/[^%]*$/.test(given)) return resolve(fileURLToPath(given))
  if (given === '' || /^\w+:\/\//.test(given))
    throw invalidArgument(`An embedded store needs a local path, not "${given}"`)
  return resolve(given)
}

export function directoryName(given: string): string {
  const name = given.replace(/\/+$/, '')
  if (name === '' || name.length > 4096) throw invalidArgument('A directory needs a name of 1 to 4096 characters')
  return name
}

/** Exclusive for an operation that puts files there, and shared for one that takes them. */
export function directoryLock(given: string, exclusive: boolean): Lock {
  return { name: `directory ${directoryName(given)}`, exclusive }
}
