import { mkdir, realpath } from 'node:fs/promises'
import { invalidArgument, MoraineError } from '../../base/errors.js'
import type { HostFolders } from '../ports.js'
import { diskError, unlessAbsent } from './disk.js'
import { FolderVolume } from './volume.js'

/** This machine's folders, except for those of the store itself. */
export function hostFolders(storeDirectory: string | undefined): HostFolders {
  const refuseStore = async (directory: string): Promise<void> => {
    if (storeDirectory === undefined) return
    for (const store of [storeDirectory, await realpath(storeDirectory)]) {
      if (`${directory}/`.startsWith(`${store}/`)) throw invalidArgument(`${directory} lies inside the store's folder`)
    }
  }
  return {
    async open(directory, create) {
      try {
        await refuseStore(directory)
        if (create) await mkdir(directory, { recursive: true })
        const real = await unlessAbsent(realpath(directory))
        if (real === undefined) throw new MoraineError('NOT_FOUND', `The directory ${directory} does not exist`)
        await refuseStore(real)
        return new FolderVolume(real)
      } catch (error) {
        throw diskError(directory, error)
      }
    },
  }
}
