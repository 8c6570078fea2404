import { rename, rm } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { FolderCoordinator } from './coordinator.js'
import { CoordinatorLog } from './coordinator-log.js'
import { syncDirectory, unlessAbsent } from './disk.js'
import { COORDINATOR, type Folder, openParts, requireStore } from './folder.js'
import { lockFolder } from './lock.js'

/**
 * Opens a store with an empty coordinator, whatever has become of its own. That one is replaced at `close`, and only
 * if the new one then holds `wholeKey`. It is kept as `coordinator.log.old`.
 */
export async function openFolderToRestore(path: string, wholeKey: string): Promise<Folder> {
  const directory = resolve(path)
  await requireStore(directory, COORDINATOR)
  const current = join(directory, COORDINATOR)
  const draft = `${current}.restore`
  const lock = await lockFolder(directory)
  try {
    await rm(draft, { force: true })
    await CoordinatorLog.format(draft)
    const parts = openParts(directory, await FolderCoordinator.open(draft))
    const install = async (): Promise<void> => {
      const isWhole = await parts.coordinator.get(wholeKey).finally(parts.close)
      if (!isWhole) return rm(draft)
      await unlessAbsent(rename(current, `${current}.old`))
      await rename(draft, current)
      await syncDirectory(directory)
    }
    return { ...parts, close: () => install().finally(lock.release) }
  } catch (error) {
    await lock.release()
    throw error
  }
}
