// Imports copy the user's files into the instance's directory, and take away the originals only at their very end.
import * as Schema from 'effect/Schema'
import { mapConcurrently } from '../../base/async.js'
import { fromFailure, type Properties, recordCodec } from '../../base/codec.js'
import { hasCode, isTransient, MoraineError, messageOf, throwIfAborted } from '../../base/errors.js'
import { newImportPath } from '../../metadata/file-paths.js'
import { listMembers } from '../../metadata/members.js'
import { TabletRecord } from '../../metadata/tablet-record.js'
import { pacer } from '../../platform/time.js'
import { BulkFile, type Verdict, verifyImport } from '../../protocol/bulk.js'
import { internalSubject } from '../../protocol/subjects.js'
import type { StoredFile } from '../../storage/file-store.js'
import { type FileContents, verifyFile } from '../../storage/rfile/verify.js'
import { copyFile, readFile, writeFile } from '../../storage/volume-files.js'
import { type StepContext, tableIdOf } from '../operation.js'
import { type Directory, inDirectory } from './directory.js'

const PLAN_BYTES_MAX: number = 256 * 1024 * 1024
const REMOVALS_AT_ONCE = 64
/** A server verifies two files at a time, and meanwhile the next two are copied. */
const FILES_PER_SERVER = 4
const FILES_AT_ONCE_MAX = 32
const FAULTS_OF_A_FILE = ['CORRUPT', 'UNSUPPORTED_FORMAT', 'TOO_LARGE'] as const

const Source = Schema.Struct({
  name: Schema.String,
  sizeBytes: Schema.Int,
  /** Absent if the file is bad, or has no cells. */
  copy: Schema.optional(BulkFile),
  fault: Schema.optional(Schema.String),
})
export type Source = typeof Source.Type

/** Too large for the coordinator, so it lies beside the copies, and is collected when the transaction has ended. */
const Plan = Schema.Struct({ sources: Schema.Array(Source), tablets: Schema.Array(TabletRecord) })
type Plan = typeof Plan.Type

const planCodec = recordCodec("An import's plan", 1, Plan)
const sourceCodec = recordCodec('A staged file', 1, Source)

function newPath(context: StepContext<unknown>): string {
  return newImportPath(context.catalog.current, context.ports.random, tableIdOf(context), context.transaction.sequence)
}

/** Gives the note `plan`. */
export async function savePlan(context: StepContext<unknown>, plan: Plan): Promise<Properties> {
  const path = newPath(context).replace(/\.rf$/, '.plan')
  const bytes = planCodec.encode(plan)
  if (bytes.length > PLAN_BYTES_MAX) throw new MoraineError('TOO_LARGE', 'The import has too many files or tablets')
  await writeFile({ volume: context.ports.volume, path }, [bytes])
  return { plan: path }
}

export async function readPlan({ ports, transaction }: StepContext<unknown>): Promise<Plan> {
  return planCodec.decode(await readFile({ volume: ports.volume, path: transaction.notes.plan! }, PLAN_BYTES_MAX))
}

/** Copies and verifies the files. A bad one fails the step, unless `tolerant`. */
export async function stageFiles(
  context: StepContext<unknown>,
  directory: Directory,
  sizes: Iterable<readonly [name: string, sizeBytes: number]>,
  tolerant: boolean,
): Promise<Source[]> {
  const earlier = [...context.scratch].map((text) => sourceCodec.decode(Buffer.from(text, 'base64')))
  const staged = new Map(earlier.map((source) => [source.name, source]))
  const servers = await listMembers(context.ports.coordinator, 'tserver')
  const atOnce = Math.min(FILES_AT_ONCE_MAX, FILES_PER_SERVER * Math.max(1, servers.length))
  const loads = servers.map(({ id }) => ({ id, files: 0 }))
  return mapConcurrently([...sizes], atOnce, async ([name, sizeBytes]) => {
    const known = staged.get(name)
    if (known?.sizeBytes === sizeBytes) return known
    const [server = { id: undefined, files: 0 }] = loads.toSorted((a, b) => a.files - b.files)
    server.files++
    const source = await stageFile(context, directory, { name, sizeBytes }, tolerant, server.id)
    server.files--
    context.scratch.add(sourceCodec.encode(source).toString('base64'))
    return source
  })
}

/** It is the copy that is verified, as the user could still change the original. */
async function stageFile(
  context: StepContext<unknown>,
  directory: Directory,
  source: Source,
  tolerant: boolean,
  server: string | undefined,
): Promise<Source> {
  const { ports, signal } = context
  const { name, sizeBytes } = source
  const path = newPath(context)
  await copyFile(directory.file(name), { volume: ports.volume, path }, sizeBytes, signal)
  try {
    const contents = await verify(context, { path, sizeBytes }, server)
    return { ...source, copy: contents && { ...contents, path, sizeBytes, bytes: sizeBytes } }
  } catch (error) {
    if (!hasCode(error, ...FAULTS_OF_A_FILE)) throw error
    const fault = error.message.replaceAll(path, () => `${directory.name}/${name}`)
    if (tolerant) return { ...source, fault }
    throw new MoraineError(error.code, fault)
  }
}

/** If the tablet server cannot give a verdict, for whatever reason, the master reads the file itself. */
async function verify(
  { ports, rpc, signal }: StepContext<unknown>,
  file: StoredFile,
  server: string | undefined,
): Promise<FileContents | undefined> {
  let verdict: Verdict | undefined = { done: false }
  while (server !== undefined && verdict && !verdict.done)
    verdict = await rpc.call(internalSubject(server), verifyImport, file, signal).catch(() => undefined)
  throwIfAborted(signal)
  const failure = verdict?.failure && fromFailure(verdict.failure)
  if (verdict?.done && !failure) return verdict.contents
  if (hasCode(failure, ...FAULTS_OF_A_FILE)) throw failure
  return verifyFile(ports, file, pacer(ports.clock, signal))
}

/** The data is in the table by now, so a directory that cannot be changed must not hold the transaction up. */
export async function removeSources(context: StepContext<{ readonly directory: string }>): Promise<void> {
  const { args, ports, guard } = context
  const { sources } = await readPlan(context)
  const remove = async (directory: Directory): Promise<void> => {
    const present = await directory.list()
    const left = sources.filter(({ name, sizeBytes }) => present.get(name) === sizeBytes)
    await mapConcurrently(left, REMOVALS_AT_ONCE, async ({ name }) => {
      // Once the import has ended, the user may put a new file under the same name.
      if ((await ports.coordinator.commit({ conditions: guard })) === undefined)
        throw new MoraineError('FENCED', 'The import has ended')
      const { volume, path } = directory.file(name)
      await volume.remove(path)
    })
  }
  await inDirectory(context, args.directory, remove).catch((error: unknown) => {
    if (isTransient(error) || context.signal.aborted) throw error
    ports.telemetry.log('warn', 'Imported files could not be removed', {
      directory: args.directory,
      error: messageOf(error),
    })
  })
}
