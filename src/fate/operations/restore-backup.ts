// The client sends the files, and last of all a plan. Their names carry the transaction's number, so the collector
// spares them while it is open. No user, setting or visible table changes until every file and row is there, and from
// then on the master finishes without the client.
import { mapConcurrently } from '../../base/async.js'
import { invalidArgument, MoraineError, throwIfAborted } from '../../base/errors.js'
import { checkContents } from '../../metadata/backup-contents.js'
import { importSequenceOf } from '../../metadata/file-paths.js'
import { emptyTablet } from '../../metadata/tablet-record.js'
import * as contracts from '../../protocol/backup-calls.js'
import { readFile } from '../../storage/volume-files.js'
import { type Operation, onTable, type StepContext, userTable, waitingFor } from '../operation.js'
import { publishCatalog } from '../publish-catalog.js'
import * as edits from '../restore/edits.js'
import { planCodec, type RestorePlan, refuseConflicts } from '../restore/plan.js'
import { removeUnbornTables } from '../salvage.js'
import { addTablets } from '../table-steps.js'

/** The client speaks every few seconds. */
const SILENCE_MS_MAX = 30_000
const PLAN_BYTES_MAX: number = 256 * 1024 * 1024
const FILES_AT_ONCE = 16

type Context = StepContext<unknown>

async function readPlan({ ports, transaction }: Context): Promise<RestorePlan> {
  return planCodec.decode(await readFile({ volume: ports.volume, path: transaction.notes.plan! }, PLAN_BYTES_MAX))
}

function requireOwnFile({ transaction }: Context, path: string): void {
  if (importSequenceOf(path) !== transaction.sequence)
    throw invalidArgument(`${JSON.stringify(path)} was not sent for this restore`)
}

async function editAll(context: Context, kinds: readonly edits.NextEdit[]): Promise<void> {
  const plan = await readPlan(context)
  for (const next of kinds) {
    for (let isDone = false; !isDone; throwIfAborted(context.signal)) {
      await context.catalog.edit(context.guard, (catalog) => {
        const edit = next(catalog, plan, context)
        isDone = edit === undefined
        return edit
      })
    }
  }
}

async function checkPlan(context: Context): Promise<void> {
  const plan = await readPlan(context)
  const sizes = await mapConcurrently(plan.files, FILES_AT_ONCE, async ({ name, path }) => {
    requireOwnFile(context, path)
    return [name, await context.ports.volume.size(path)] as const
  })
  const byName = new Map(sizes)
  checkContents("The restore's plan", plan.contents, (name) => byName.get(name))
  refuseConflicts(await context.catalog.read(), plan, context.transaction.user)
}

async function writeTablets(context: Context): Promise<void> {
  const plan = await readPlan(context)
  const paths = new Map(plan.files.map(({ name, path }) => [name, path]))
  for (const { id: tableId, restoring } of edits.unbornTables(await context.catalog.read(), context)) {
    const { timeType, tablets } = plan.contents.tables[restoring!]!
    const records = tablets.map(({ through, lastTime, files }, at) => ({
      ...emptyTablet({ tableId, after: tablets[at - 1]?.through, through }, timeType),
      time: { type: timeType, last: lastTime },
      files: files.map((file) => ({ ...file, path: paths.get(file.path)! })),
    }))
    await addTablets({ ...context, transaction: { ...context.transaction, notes: { tableId } } }, records)
  }
}

export const restoreBackup: Operation<{ readonly replace: readonly string[] }> = {
  contract: contracts.restoreBackup,
  prepare({ replace }, catalog) {
    const locks = replace.flatMap((name) => onTable(userTable(catalog, name, 'be replaced'), true).locks)
    return {
      locks: [{ name: 'restore', exclusive: true }, ...new Map(locks.map((lock) => [lock.name, lock])).values()],
    }
  },
  mustFinish: true,
  // A restore whose client was killed must not hold up the next try.
  supersedes: (own, earlier) =>
    earlier.operation === own.operation
      ? new MoraineError('ABORTED', 'A later restore into the same store took the place of this one')
      : undefined,
  steps: [
    {
      name: 'receive the files',
      async run(context) {
        const { plan, silentMs } = context.restores.of(context.transaction.id)
        if (plan === undefined && silentMs > SILENCE_MS_MAX)
          throw new MoraineError('ABORTED', 'The restore was given up, because its command fell silent')
        if (plan === undefined) throw waitingFor('the files of the backup')
        requireOwnFile(context, plan)
        return { plan }
      },
    },
    { name: 'check the plan', run: checkPlan },
    {
      name: 'take the names',
      run: (context) => editAll(context, [edits.addNamespaces, edits.addTables]),
      undo: removeUnbornTables,
    },
    { name: 'write the tablets', run: writeTablets },
    {
      name: 'show the users, settings and tables',
      pointOfNoReturn: true,
      async run(context) {
        await editAll(context, [edits.writeUsers, edits.writeSettings, edits.showTables])
        await publishCatalog(context)
      },
    },
  ],
}
