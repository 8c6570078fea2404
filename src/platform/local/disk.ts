// File-system steps and errors that the folder's adapters share.
import { type FileHandle, open } from 'node:fs/promises'
import { MoraineError, messageOf } from '../../base/errors.js'

export const DIRECTORY_MODE = 0o700
export const FILE_MODE = 0o600

export function hasErrno(error: unknown, ...codes: readonly string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException | undefined)?.code ?? '')
}

export function isAbsent(error: unknown): boolean {
  return hasErrno(error, 'ENOENT', 'ENOTDIR')
}

export function isFull(error: unknown): boolean {
  return hasErrno(error, 'ENOSPC', 'EDQUOT', 'EFBIG')
}

/** Undefined if `work` failed because its file is not there. */
export async function unlessAbsent<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work
  } catch (error) {
    if (isAbsent(error)) return undefined
    throw error
  }
}

export function diskError(path: string, error: unknown): MoraineError {
  if (error instanceof MoraineError) return error
  return isFull(error)
    ? new MoraineError('STORAGE_FULL', `There is no room to write ${path} (${messageOf(error)})`, { cause: error })
    : new MoraineError('IO_ERROR', `Cannot use ${path} (${messageOf(error)})`, { cause: error })
}

/** After a failed sync the system may have dropped the data, and a second sync would not say so. */
export function unknownState(path: string, error: unknown): MoraineError {
  return new MoraineError(
    'IO_ERROR',
    `A write to ${path} failed (${messageOf(error)}) and may or may not be stored. Check the disk, then reopen the store.`,
    { cause: error },
  )
}

export function damaged(path: string, how: string): MoraineError {
  return new MoraineError('CORRUPT', `The file ${path} is damaged: ${how}`)
}

export function missing(path: string): MoraineError {
  return new MoraineError('CORRUPT', `The store is damaged: ${path} is missing`)
}

export async function withFile<T>(path: string, flags: string, use: (handle: FileHandle) => Promise<T>): Promise<T> {
  const handle = await open(path, flags, FILE_MODE)
  try {
    return await use(handle)
  } finally {
    await handle.close()
  }
}

/** Makes the names in a directory durable. */
export function syncDirectory(path: string): Promise<void> {
  return withFile(path, 'r', (handle) => handle.sync())
}

/** Writes a whole file and syncs its contents, but not its name. */
export function writeSynced(path: string, chunks: readonly Buffer[]): Promise<void> {
  return withFile(path, 'w', async (handle) => {
    await writeFully(handle, chunks, 0)
    await handle.datasync()
  })
}

/** A write that runs out of room comes back short, and only the next one says why. Gives the offset after it. */
export async function writeFully(handle: FileHandle, chunks: readonly Buffer[], offset: number): Promise<number> {
  const end = chunks.reduce((sum, chunk) => sum + chunk.length, offset)
  for (let at = offset; at < end; ) {
    const rest = at === offset ? chunks : [Buffer.concat(chunks).subarray(at - offset)]
    const { bytesWritten } = await handle.writev(rest, at)
    if (bytesWritten === 0) throw new Error('the system accepted none of a write')
    at += bytesWritten
  }
  return end
}
