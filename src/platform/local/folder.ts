// A store's folder: its layout, its version marker and its creation. See docs/formats.md.
import { chmod, mkdir, readdir, readFile, rename } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { ignore } from '../../base/async.js'
import { invalidArgument, MoraineError, newerFormat } from '../../base/errors.js'
import { FolderCoordinator } from './coordinator.js'
import { CoordinatorLog } from './coordinator-log.js'
import {
  DIRECTORY_MODE,
  damaged,
  diskError,
  hasErrno,
  missing,
  syncDirectory,
  unlessAbsent,
  writeSynced,
} from './disk.js'
import { FolderJournal } from './journal.js'
import { type Admit, isLockEntry, lockFolder } from './lock.js'
import { FolderVolume } from './volume.js'

const VERSION = 1
export const MARKER = 'MORAINE'
/** The marker's name until the store is whole. While it is there, nothing has been stored yet. */
const MARKER_DRAFT = 'MORAINE.new'
const MARKER_TEXT = /^Moraine store, format ([1-9]\d*)\n/
export const COORDINATOR = 'coordinator.log'
const JOURNAL = 'journal'
const FILES = 'files'
const PARTS: readonly string[] = [COORDINATOR, JOURNAL, FILES]
/** What systems put in a folder that its user takes for empty. */
export const CLUTTER: readonly string[] = ['lost+found', '.DS_Store', '.gitkeep']

export interface Folder {
  readonly coordinator: FolderCoordinator
  readonly journal: FolderJournal
  readonly volume: FolderVolume
  /** Waits for the disk work under way, then gives up every handle and the lock. */
  close(): Promise<void>
}

/** Takes sole ownership of the store in a folder, and first creates it if the folder is absent or empty. */
export async function openFolder(path: string, admit?: Admit): Promise<Folder> {
  if (path === '') throw invalidArgument("The store's folder has an empty name")
  if (process.platform === 'win32') {
    throw new MoraineError('MISCONFIGURED', 'A store in a folder needs Linux or macOS. On Windows, use WSL.')
  }
  const directory = resolve(path)
  try {
    const firstCreated = await mkdir(directory, { recursive: true, mode: DIRECTORY_MODE })
    // Checked before locking too, so that a refused folder is left untouched.
    await holdsStore(directory)
    return await lockAndOpen(directory, firstCreated ?? directory, admit)
  } catch (error) {
    if (hasErrno(error, 'EEXIST', 'ENOTDIR')) throw new MoraineError('MISCONFIGURED', `${directory} is not a folder`)
    throw diskError(directory, error)
  }
}

async function lockAndOpen(directory: string, firstCreated: string, admit: Admit | undefined): Promise<Folder> {
  const lock = await lockFolder(directory, admit)
  try {
    if (!(await holdsStore(directory))) await createStore(directory, firstCreated)
    const parts = openParts(directory, await FolderCoordinator.open(join(directory, COORDINATOR)))
    return { ...parts, close: () => parts.close().then(lock.release) }
  } catch (error) {
    await lock.release()
    throw error
  }
}

/** Like `openFolder`, but it never creates a store. */
export async function openExistingFolder(path: string): Promise<Folder> {
  await requireStore(resolve(path))
  return openFolder(path)
}

/** `dispensable` names a part that may be missing. */
export async function requireStore(directory: string, dispensable?: string): Promise<void> {
  if (!(await unlessAbsent(holdsStore(directory, dispensable))))
    throw new MoraineError('NOT_FOUND', `There is no store in ${directory}`)
}

/** The caller holds the lock. */
export function openParts(directory: string, coordinator: FolderCoordinator): Folder {
  const journal = new FolderJournal(join(directory, JOURNAL))
  const volume = new FolderVolume(join(directory, FILES))
  const close = async (): Promise<void> => {
    await Promise.all([coordinator.close(), journal.close(), volume.close()])
  }
  return { coordinator, journal, volume, close }
}

/** False if a store may be created in the folder. Throws if it holds anything but a whole store that we can read. */
async function holdsStore(directory: string, dispensable?: string): Promise<boolean> {
  const names = (await readdir(directory)).filter((name) => !isLockEntry(name) && !CLUTTER.includes(name))
  if (names.includes(MARKER)) {
    await checkMarker(join(directory, MARKER))
    for (const part of PARTS) if (!names.includes(part) && part !== dispensable) throw missing(join(directory, part))
    return true
  }
  const expected = names.includes(MARKER_DRAFT) ? [MARKER_DRAFT, ...PARTS] : []
  const foreign = names.find((name) => !expected.includes(name))
  if (foreign === undefined) return false
  if (PARTS.every((part) => names.includes(part))) throw missing(join(directory, MARKER))
  throw new MoraineError(
    'MISCONFIGURED',
    `The folder ${directory} is not a Moraine store, and is not empty (it holds ${JSON.stringify(foreign)}). Choose an empty or new folder.`,
  )
}

async function checkMarker(path: string): Promise<void> {
  const match = MARKER_TEXT.exec(await readFile(path, 'latin1'))
  if (!match) throw damaged(path, 'it does not name a format version')
  const version = Number(match[1])
  if (version > VERSION) throw newerFormat(`The store in ${dirname(path)}`, version, VERSION)
}

/** Safe to repeat after a crash at any step. Opening the coordinator syncs the final rename. */
async function createStore(directory: string, firstCreated: string): Promise<void> {
  // A mounted folder may belong to someone else. The parts inside are private either way.
  await chmod(directory, DIRECTORY_MODE).catch(ignore)
  await writeSynced(join(directory, MARKER_DRAFT), [Buffer.from(`Moraine store, format ${VERSION}\n`)])
  for (const part of [JOURNAL, FILES]) await mkdir(join(directory, part), { recursive: true, mode: DIRECTORY_MODE })
  await CoordinatorLog.format(join(directory, COORDINATOR))
  await syncDirectory(directory)
  for (let child = directory; child.length >= firstCreated.length && child !== dirname(child); child = dirname(child)) {
    // A parent that we may not read is one that we did not make.
    await syncDirectory(dirname(child)).catch((error) => hasErrno(error, 'EACCES') || Promise.reject(error))
  }
  await rename(join(directory, MARKER_DRAFT), join(directory, MARKER))
}
