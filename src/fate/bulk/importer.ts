// What an import may do depends on the directory's contents, which the rules for submitting it cannot see.
import type { Properties } from '../../base/codec.js'
import type { Caller } from '../../security/caller.js'
import { securityError } from '../../security/errors.js'
import type { Requester } from '../../security/label-rules.js'
import { readFile } from '../../storage/volume-files.js'
import type { StepContext } from '../operation.js'
import { readerNotes } from '../reader-notes.js'
import type { Directory } from './directory.js'
import { decodeOwner, EXPORT_BYTES_MAX, EXPORT_FILE } from './export-format.js'

/** For `importerOf`. */
export function importerNotes(caller: Caller): Properties {
  return caller.hasSystem('ALTER_USER') ? { altersUsers: 'true' } : readerNotes(caller)
}

/** As of the submission. */
export function importerOf({ transaction: { user, notes } }: StepContext<unknown>): Requester {
  return {
    hasSystem: () => notes.altersUsers !== undefined,
    denied: (detail) => securityError('PERMISSION_DENIED', user, detail),
  }
}

/** Refuses another user's export: importing it would get round the source's READ permission, and remove its files. */
export async function readOwnExport(context: StepContext<unknown>, directory: Directory): Promise<Buffer> {
  const zip = await readFile(directory.file(EXPORT_FILE), EXPORT_BYTES_MAX)
  const owner = decodeOwner(zip, `${directory.name}/${EXPORT_FILE}`, context.catalog.current.system.instanceId)
  const importer = importerOf(context)
  if (owner === undefined || owner === context.transaction.userId || importer.hasSystem('ALTER_USER')) return zip
  throw importer.denied(`${directory.name} holds another user's export. Importing it needs System.ALTER_USER`)
}
