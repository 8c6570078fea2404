// A folder's stores, as they behave on a full disk. The coordinator, new logs and fences always draw on the reserve,
// and the log's writer does so for the system tablets. Small files may take half of it, because a log can be freed only
// once every tablet has flushed out of it.
import { resolve } from 'node:path'
import { hasCode, MoraineError } from '../../base/errors.js'
import type { Stores } from '../embedded-layer.js'
import type { Coordinator, Journal, Upload, Volume } from '../ports.js'
import { backgroundClock } from '../system.js'
import { type Folder, openFolder } from './folder.js'
import type { Admit } from './lock.js'
import { FolderReserve } from './reserve.js'

const SMALL_FILE_BYTES_MAX: number = 256 * 1024
const KEPT_FROM_FILES_SHARE = 0.5

export async function openReservingFolder(directory: string, admit: Admit | undefined): Promise<Stores> {
  const reserve = new FolderReserve(resolve(directory), backgroundClock)
  // On most file systems even the lock needs a block.
  const folder = await reserve.use(() => openFolder(directory, admit))
  await reserve.refill()
  return {
    coordinator: coordinatorOf(folder, reserve),
    journal: journalOf(folder, reserve),
    volume: volumeOf(folder, reserve),
    async close() {
      if (reserve.isShort) await reserve.refill()
      await folder.close()
    },
  }
}

function coordinatorOf({ coordinator }: Folder, reserve: FolderReserve): Coordinator {
  return {
    get: (key) => coordinator.get(key),
    list: (prefix) => coordinator.list(prefix),
    commit: (commit) => reserve.use(() => coordinator.commit(commit)),
    grantLease: (ttlMs) => coordinator.grantLease(ttlMs),
    renewLease: (id) => coordinator.renewLease(id),
    leaseAlive: (id) => coordinator.leaseAlive(id),
    revokeLease: (id) => coordinator.revokeLease(id),
    watch: (prefix, onChange) => coordinator.watch(prefix, onChange),
  }
}

function journalOf({ journal }: Folder, reserve: FolderReserve): Journal {
  return {
    recordBytesMax: journal.recordBytesMax,
    reserve,
    create: (log) => reserve.use(() => journal.create(log)),
    append(log, bytes, position) {
      journal.isCramped = reserve.isShort || reserve.isReclaiming
      // Only a fence has no position.
      return position === undefined
        ? reserve.use(() => journal.append(log, bytes))
        : journal.append(log, bytes, position)
    },
    read: (log, from) => journal.read(log, from),
    readAt: (log, position) => journal.readAt(log, position),
    trim: (log, position) => journal.trim(log, position),
    remove: (log) => journal.remove(log),
    list: () => journal.list(),
  }
}

function volumeOf({ volume }: Folder, reserve: FolderReserve): Volume {
  return {
    async create(path) {
      try {
        if (reserve.isShort) await reserve.requireRoom()
      } catch (error) {
        if (hasCode(error, 'STORAGE_FULL', 'BUSY')) return smallUpload(volume, reserve, path)
        throw error
      }
      return volume.create(path)
    },
    read: (path, offset, length) => volume.read(path, offset, length),
    readNow: (path, offset, length, target) => volume.readNow(path, offset, length, target),
    size: (path) => volume.size(path),
    list: (directory) => volume.list(directory),
    remove: (path) => volume.remove(path),
    discardUploads: (directory, keep) => volume.discardUploads(directory, keep),
  }
}

/** Gathers the file in memory, so that one too large for the reserve takes none of it. */
function smallUpload(volume: Volume, reserve: FolderReserve, path: string): Upload {
  const chunks: Buffer[] = []
  let sizeBytes = 0
  const store = async (): Promise<void> => {
    const upload = await volume.create(path)
    await upload.write(Buffer.concat(chunks))
    await upload.finish()
  }
  return {
    async write(bytes) {
      sizeBytes += bytes.length
      if (sizeBytes > SMALL_FILE_BYTES_MAX) throw new MoraineError('STORAGE_FULL', `There is no room to write ${path}`)
      chunks.push(bytes)
    },
    finish: () => reserve.use(store, KEPT_FROM_FILES_SHARE),
    abort: async () => undefined,
  }
}
