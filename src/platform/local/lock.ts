// A folder's owner listens on a Unix socket inside the directory `lock`, and the system stops that listener however the
// process ends. A contender starts listening in a directory of its own, then renames it to `lock`, which succeeds only
// while `lock` is absent or empty. Socket names are never reused, so removing a dead one cannot harm a later owner.
import { once } from 'node:events'
import { lstat, mkdir, readdir, rename, rm, rmdir, symlink } from 'node:fs/promises'
import { connect, createServer, type Server, type Socket } from 'node:net'
import { join } from 'node:path'
import { ignore } from '../../base/async.js'
import { MoraineError } from '../../base/errors.js'
import { systemRandom } from '../system.js'
import { DIRECTORY_MODE, hasErrno, isAbsent, unlessAbsent, withFile } from './disk.js'

const LOCK = 'lock'
const CONTENDER = /^lock\.[0-9a-f]{12}$/
const ATTEMPTS_MAX = 20
/** A socket's address holds about 100 bytes, and the names below the folder take up to 40. */
const FOLDER_PATH_BYTES_MAX = 60

export interface FolderLock {
  /** Never fails. */
  release(): Promise<void>
}

/** Takes a connection to the owner's socket. */
export type Admit = (connection: Socket) => void

export function isLockEntry(name: string): boolean {
  return name === LOCK || CONTENDER.test(name)
}

/** Fails with LOCKED while anyone else owns the folder, in this process or another. */
export function lockFolder(
  directory: string,
  admit: Admit = (connection) => connection.destroy(),
): Promise<FolderLock> {
  return withShortPath(directory, async (shortPath) => {
    for (let attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
      await clearDeadOwner(directory, shortPath)
      const lock = await contend(directory, shortPath, admit)
      if (!lock) continue
      await clearContenders(directory).catch(ignore)
      return lock
    }
    throw new MoraineError('LOCKED', `The folder ${directory} keeps changing hands between other processes`)
  })
}

/** Undefined if nobody takes the connection. */
export function connectToOwner(directory: string): Promise<Socket | undefined> {
  return withShortPath(directory, async (shortPath) => {
    const [name] = (await unlessAbsent(readdir(join(directory, LOCK)))) ?? []
    if (name === undefined) return undefined
    const connection = connect(join(shortPath, LOCK, name))
    // It may end before the caller listens.
    connection.on('error', ignore)
    return once(connection, 'connect').then(
      () => connection,
      () => undefined,
    )
  })
}

async function clearDeadOwner(directory: string, shortPath: string): Promise<void> {
  for (const name of (await unlessAbsent(readdir(join(directory, LOCK)))) ?? []) {
    if (await isListening(join(shortPath, LOCK, name))) {
      throw new MoraineError('LOCKED', `The folder ${directory} is in use by process ${Number.parseInt(name, 10)}`)
    }
    await rm(join(directory, LOCK, name), { force: true })
  }
}

/** Undefined if somebody else got there first. */
async function contend(directory: string, shortPath: string, admit: Admit): Promise<FolderLock | undefined> {
  const id = uniqueId()
  const own = `${LOCK}.${id}`
  const socket = `${process.pid}-${id}`
  const server = createServer(admit).unref()
  const release = async (): Promise<void> => {
    await stop(server)
    await rm(join(directory, LOCK, socket), { force: true }).catch(ignore)
    await rmdir(join(directory, LOCK)).catch(ignore)
  }
  await mkdir(join(directory, own), DIRECTORY_MODE)
  try {
    // Without `exclusive`, a cluster worker's socket would belong to the primary process.
    await once(server.listen({ path: join(shortPath, own, socket), exclusive: true }), 'listening')
    server.on('error', ignore)
    await rename(join(directory, own), join(directory, LOCK))
    // An owner that has since left may have cleared the socket away before the rename.
    await lstat(join(directory, LOCK, socket))
    return { release }
  } catch (error) {
    const clearedAway = await lstat(join(directory, own)).then(() => false, isAbsent)
    await stop(server)
    await rm(join(directory, own), { recursive: true, force: true })
    if (clearedAway || hasErrno(error, 'ENOTEMPTY', 'EEXIST', 'ENOENT')) return undefined
    throw error
  }
}

/** Removes what killed contenders left. A live one loses nothing: it cannot win now. */
async function clearContenders(directory: string): Promise<void> {
  for (const name of await readdir(directory)) {
    if (CONTENDER.test(name)) await rm(join(directory, name), { recursive: true, force: true })
  }
}

/** The system answers for the listener, so this does not wait on an owner that is busy or paused. */
async function isListening(path: string): Promise<boolean> {
  const connection = connect(path)
  try {
    await once(connection, 'connect')
    return true
  } catch (error) {
    if (hasErrno(error, 'ECONNREFUSED', 'ENOENT', 'ENOTSOCK')) return false
    if (hasErrno(error, 'EAGAIN', 'ECONNRESET')) return true
    throw error
  } finally {
    connection.destroy()
  }
}

function stop(server: Server): Promise<unknown> {
  return new Promise((resolve) => server.close(resolve))
}

/** Gives a name for the directory that is short enough for a socket's address. */
async function withShortPath<T>(directory: string, use: (shortPath: string) => Promise<T>): Promise<T> {
  if (Buffer.byteLength(directory) <= FOLDER_PATH_BYTES_MAX) return use(directory)
  if (process.platform === 'linux') {
    return withFile(directory, 'r', async ({ fd }) => {
      // Without /proc a live owner's socket would look absent.
      await lstat(`/proc/self/fd/${fd}`)
      return use(`/proc/self/fd/${fd}`)
    })
  }
  const link = `/tmp/moraine-${uniqueId()}`
  await symlink(directory, link)
  try {
    return await use(link)
  } finally {
    await rm(link, { force: true }).catch(ignore)
  }
}

function uniqueId(): string {
  return systemRandom.bytes(6).toString('hex')
}
