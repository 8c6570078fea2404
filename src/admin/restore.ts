// The client's side of a restore. fate/operations/restore-backup.ts is the master's.
import { ignore, mapConcurrently } from '../base/async.js'
import { fromFailure } from '../base/codec.js'
import { sumOf } from '../base/collections.js'
import { hasCode, invalidArgument, MoraineError } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import type { Client } from '../client/connection.js'
import { planCodec, refuseConflicts, visibleTableNames } from '../fate/restore/plan.js'
import { counterpartOf } from '../fate/restore/user-map.js'
import { Submitter } from '../fate/submission.js'
import { type BackupContents, fileNamesIn } from '../metadata/backup-contents.js'
import { splitTableName } from '../metadata/catalog.js'
import { randomId } from '../platform/ids.js'
import { sleep } from '../platform/time.js'
import { continueRestore, restoreBackup, sendRestoreFile } from '../protocol/backup-calls.js'
import { endTransaction } from '../protocol/fate-calls.js'
import { awaitOperation } from '../protocol/master-calls.js'
import { isUnapplied } from '../tablet/unapplied.js'
import { chooseBackup } from './listing.js'
import { type Copy, fileNameOfCopy, type Manifest } from './manifest.js'
import { MasterLink } from './master-link.js'
import { FILES_AT_ONCE, type Place, piecesOf, progressOf, type RunOptions } from './place.js'

const HEARTBEAT_MS = 3000
const TRIES_PER_FILE = 8

export interface Choice {
  /** Default: the newest complete one. */
  readonly backup?: string | undefined
  /** Default: everything, with the users and settings. */
  readonly tables?: readonly string[] | undefined
  /** For a single table. */
  readonly newName?: string | undefined
}

/** What to restore, with every checksum checked. */
export interface Selection {
  readonly place: Place
  readonly name: string
  readonly manifest: Manifest
  readonly contents: BackupContents
  readonly everything: boolean
  readonly renamedFrom: string | undefined
  readonly copies: readonly Copy[]
}

export interface RestoreResult {
  /** Users who had grants on the chosen tables, and are not in this store. */
  readonly absentUsers: readonly string[]
}

export async function select(place: Place, choice: Choice, options: RunOptions): Promise<Selection> {
  const name = await chooseBackup(place, choice.backup)
  const manifest = await place.read('manifest', name)
  const contents = choice.tables ? narrowed(manifest, choice.tables, choice.newName) : manifest
  const fileNames = fileNamesIn(contents.tables)
  const copies = manifest.copies.filter(({ path }) => fileNames.has(fileNameOfCopy(path)))
  await place.verify(copies, options)
  const renamedFrom = choice.newName === undefined ? undefined : choice.tables?.[0]
  return { place, name, manifest, contents, everything: !choice.tables, renamedFrom, copies }
}

function narrowed(all: BackupContents, names: readonly string[], newName: string | undefined): BackupContents {
  if (newName !== undefined && splitTableName(newName).namespace === 'accumulo')
    throw invalidArgument('No table can be created in the accumulo namespace')
  const known = all.tables.map(({ name }) => name)
  const tables = [...new Set(names)].map((name) => {
    const table = all.tables[known.indexOf(name)]
    if (table) return { ...table, name: newName ?? name }
    throw new MoraineError('TABLE_NOT_FOUND', `The backup has no table ${name}.${didYouMean(name, known)}`)
  })
  const namespaces = [...new Set(tables.map(({ name }) => splitTableName(name).namespace))].map(
    (name) => all.namespaces.find((each) => each.name === name) ?? { name, properties: {}, grants: {} },
  )
  return { ...all, properties: {}, namespaces, tables }
}

export async function restore(
  client: Client,
  selection: Selection,
  options: RunOptions & { readonly overwrite: boolean },
): Promise<RestoreResult> {
  const { contents, everything, renamedFrom } = selection
  const link = new MasterLink(client, options.signal)
  const { connection } = link
  const { catalog } = await link.view()
  const request = { contents, everything, renamedFrom, overwrite: options.overwrite }
  refuseConflicts(catalog, request, connection.user)
  const present = visibleTableNames(catalog)
  const replace = contents.tables.map(({ name }) => name).filter((name) => present.has(name))
  const submitter = new Submitter(connection.router, restoreBackup.name, restoreBackup.arguments.encode({ replace }))
  const { id } = submitter
  let status = await connection.persist((signal) => submitter.submit(signal))
  if (status.state === 'failed') throw fromFailure(status.error)

  let plan: string | undefined
  let fault: unknown
  const sending = new AbortController()
  void keepAlive(link, id, sending.signal)
  try {
    const bytes = planCodec.encode({ ...request, files: await sendFiles(link, id, selection, options) })
    const read = async (offset: number, length: number): Promise<Buffer> => bytes.subarray(offset, offset + length)
    plan = await send(link, { id, kind: 'plan', sizeBytes: bytes.length }, () =>
      piecesOf(bytes.length, read, options.signal),
    )
  } catch (error) {
    // Without an answer there is no outcome to wait for. The master gives the restore up by itself.
    if (hasCode(error, 'TIMEOUT', 'CLOSED')) throw error
    fault = error
    await connection.askMaster(endTransaction, { id, how: 'fail' }).catch(ignore)
  } finally {
    sending.abort()
  }
  while (status.state === 'running') {
    // A new master has to be told again. If the restore has ended, its outcome says how.
    if (plan !== undefined) await connection.askMaster(continueRestore, { id, plan }).catch(ignore)
    status = await connection.askMaster(awaitOperation, { id })
  }
  if (status.state === 'failed') throw fault && !hasCode(fault, 'ABORTED') ? fault : fromFailure(status.error)
  const absent = contents.users.filter(
    (user) => !counterpartOf(catalog, contents, user) && contents.tables.some(({ grants }) => grants[user.id]?.length),
  )
  return { absentUsers: everything || renamedFrom !== undefined ? [] : absent.map(({ name }) => name) }
}

async function keepAlive({ connection }: MasterLink, id: string, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    await sleep(connection.ports.clock, HEARTBEAT_MS, signal)
      .then(() => connection.askMaster(continueRestore, { id }, { signal }))
      .catch(ignore)
  }
}

/** Each is checked once more as it is read, in case it has changed since. */
function sendFiles(
  link: MasterLink,
  id: string,
  { place, copies }: Selection,
  options: RunOptions,
): Promise<Array<{ name: string; path: string }>> {
  const totalBytes = sumOf(copies, ({ sizeBytes }) => sizeBytes)
  const advance = progressOf(options, 'Restoring', totalBytes)
  return mapConcurrently(copies, FILES_AT_ONCE, async (copy) => {
    const name = fileNameOfCopy(copy.path)
    const file = { id, kind: isUnapplied({ path: name }) ? 'unapplied' : 'cells', sizeBytes: copy.sizeBytes } as const
    return { name, path: await send(link, file, () => place.checkedPieces(copy, options.signal), advance) }
  })
}

/** Gives the file's path in the store. */
async function send(
  link: MasterLink,
  { sizeBytes, ...file }: { id: string; kind: 'cells' | 'unapplied' | 'plan'; sizeBytes: number },
  read: () => AsyncIterable<Buffer>,
  advance: (bytes: number) => void = ignore,
): Promise<string> {
  for (let tries = 1; ; tries++) {
    const upload = randomId(link.connection.ports.random)
    let [offset, path] = [0, '']
    try {
      for await (const piece of read()) {
        const request = { ...file, upload, offset, isLast: offset + piece.length === sizeBytes }
        path = (await link.exchange(sendRestoreFile, request, [piece])).value.path
        offset += piece.length
        advance(piece.length)
      }
      return path
    } catch (error) {
      if (!hasCode(error, 'OUTCOME_UNKNOWN') || tries === TRIES_PER_FILE) throw error
      advance(-offset)
    }
  }
}
