// What a proxy user may name for an import or export. A network login, even root's, gives no right to this machine's files.
import { realpath } from 'node:fs/promises'
import { dirname, resolve, sep } from 'node:path'
import { MoraineError } from '../base/errors.js'

/** Gives the directory as the store should be told it, or refuses. */
export type DirectoryRule = (given: string) => Promise<string>

function denied(message: string): MoraineError {
  return new MoraineError('PERMISSION_DENIED', message)
}

/** A cluster's master refuses whatever lies outside the instance's volumes. */
export const volumesOnly: DirectoryRule = async (given) => {
  if (/^\w+:\/\//.test(given)) return given
  throw denied("Name a URI inside one of the instance's volumes, such as s3://bucket/prefix/incoming")
}

export const noDirectories: DirectoryRule = async () => {
  throw denied("The proxy does not open this machine's folders. To allow one, set transferDir in its properties")
}

export function insideOf(folder: string): DirectoryRule {
  return async (given) => {
    const root = await realpath(folder)
    const path = resolve(root, given)
    const isInside = (each: string): boolean => (each + sep).startsWith(root + sep)
    if (!given.includes('://') && isInside(path) && isInside(await realAncestor(path))) return path
    throw denied("Name a directory inside the proxy's transferDir")
  }
}

/** Where links lead, for as much of the path as exists. */
function realAncestor(path: string): Promise<string> {
  return realpath(path).catch(() => realAncestor(dirname(path)))
}
