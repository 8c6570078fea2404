import { hasCode, MoraineError } from '../../base/errors.js'
import { WriteError } from '../../client/write-error.js'
import type { ValueType } from '../../config/value-types.js'
import { EMPTY, showText } from '../../data/bytes.js'
import type { Cell } from '../../data/cell.js'
import { type CellOptions, Mutation } from '../../data/mutation.js'
import { Range } from '../../data/range.js'
import { Visibility } from '../../data/visibility.js'
import { formatKey } from '../cell-format.js'
import type { Command, Context } from '../command.js'
import { flag } from '../flags.js'
import { cellJson, SELECTION, SHOW_TIMESTAMPS, selectedCells } from './scan.js'
import { FORCE, OUTPUT, TABLE, TIMEOUT, tableOf, timeoutOf } from './shared-flags.js'

const LABEL = flag('-l --visibility-label <label>', "the cell's label, such as 'hr&(us|uk)'")
const TIMESTAMP = flag('-ts --timestamp <number>', 'the timestamp (default: the store assigns one)')

/** Quitting a pager would leave the deletion half done. */
const NEVER_PAGED = flag('-np --no-pagination', 'has no effect: this command never pauses')

const LABELS_SEEN_MAX = 1000

const integer: ValueType<bigint> = {
  expected: 'a whole number',
  parse: (text) => (/^[-+]?\d+$/.test(text) ? BigInt(text) : undefined),
}

function cellOptions({ args }: Context): CellOptions {
  return { visibility: args.bytes(LABEL), timestamp: args.value(TIMESTAMP, integer) }
}

/** Resolves once they are durable. */
async function write(context: Context, mutations: readonly Mutation[]): Promise<void> {
  const writer = context.db.writer(tableOf(context), { timeoutMs: timeoutOf(context), signal: context.signal })
  try {
    try {
      for (const mutation of mutations) await writer.add(mutation)
    } finally {
      await writer.close()
    }
  } catch (error) {
    throw error instanceof WriteError && hasCode(error, 'MUTATIONS_REJECTED') ? constraintFailures(error) : error
  }
}

function constraintFailures({ message, rejected }: WriteError): MoraineError {
  const counts = new Map<string, number>()
  for (const { constraint, code, description } of rejected.flatMap(({ violations }) => violations)) {
    const summary = `constrainClass:${constraint}, violationCode:${code}, violationDescription:${description}`
    counts.set(summary, (counts.get(summary) ?? 0) + 1)
  }
  const lines = [...counts].map(
    ([summary, count]) => `\t\tConstraintViolationSummary(${summary}, numberOfViolatingMutations:${count})`,
  )
  return new MoraineError('MUTATIONS_REJECTED', [message, '\tConstraint Failures:', ...lines].join('\n'))
}

const insert: Command = {
  name: 'insert',
  summary: 'write a cell',
  parameters: ['<row>', '<family>', '<qualifier>', '<value>'],
  flags: [TABLE, LABEL, TIMESTAMP, TIMEOUT],
  async run(context) {
    const { args, db, session, out, signal } = context
    const [row, family, qualifier, value] = args.words
    await write(context, [new Mutation(row!).put(family!, qualifier!, value!, cellOptions(context))])
    // To a newcomer, a cell that the next scan leaves out looks lost.
    const label = session.console.screen && args.bytes(LABEL)
    if (label && !Visibility.parse(label).allows(await db.users.authorizations(db.user, { signal }))) {
      out.warn('The cell is stored, but your authorizations do not let you see it. See "help addauths".')
    }
  },
}

const deleteCell: Command = {
  name: 'delete',
  summary: 'delete the cell with exactly this key and label',
  parameters: ['<row>', '<family>', '<qualifier>'],
  flags: [TABLE, LABEL, TIMESTAMP, TIMEOUT],
  async run(context) {
    const { args, db, out, signal } = context
    const [row, family, qualifier] = args.words
    const mutation = new Mutation(row!).delete(family!, qualifier!, cellOptions(context))
    // The look only serves the warning. Someone who may not read, or whose iterator fails on the cell, can still delete.
    const look = {
      range: Range.exact(row!, family, qualifier),
      limit: LABELS_SEEN_MAX,
      timeoutMs: timeoutOf(context),
      signal,
    }
    const cells = await db
      .scan(tableOf(context), look)
      .toArray()
      .catch(() => [])
    await write(context, [mutation])
    const label = args.bytes(LABEL) ?? EMPTY
    if (
      cells.length === 0 ||
      cells.length === LABELS_SEEN_MAX ||
      cells.some(({ visibility }) => visibility.equals(label))
    )
      return
    const others = [...new Set(cells.map(({ visibility }) => `[${showText(visibility)}]`))].join(', ')
    out.warn(
      `You can see no cell labelled [${showText(label)}] in that column, and those labelled ${others} remain. A delete needs the exact label: see -l.`,
    )
  },
}

const deleteRow: Command = {
  name: 'deleterow',
  summary: 'delete all the cells of one row that your authorizations show',
  parameters: ['<row>'],
  flags: [TABLE],
  run: (context) => context.db.deleteRow(tableOf(context), context.args.words[0]!, { signal: context.signal }),
}

function deletion({ row, family, qualifier, visibility, timestamp }: Cell): Mutation {
  return new Mutation(row).delete(family, qualifier, { visibility, timestamp })
}

const NO_EFFECT = ['--show-few <bytes>', '-fm --formatter <class>'].map((spelling) => flag(spelling, 'has no effect'))

const deleteMany: Command = {
  name: 'deletemany',
  summary: 'delete the cells that a scan would show',
  ...SELECTION,
  flags: [...SELECTION.flags, FORCE, OUTPUT, NEVER_PAGED, ...NO_EFFECT],
  async run(context) {
    const { args, out } = context
    const entry = (cell: Cell): string =>
      formatKey(cell, { timestamps: args.has(SHOW_TIMESTAMPS), asText: out.isForPerson })
    const remove = async (cells: readonly Cell[]): Promise<void> => {
      await write(context, cells.map(deletion))
      await out.lines(cells.map((cell) => (out.json ? cellJson(cell) : `[DELETED] ${entry(cell)}`)))
    }
    for await (const cells of (await selectedCells(context, { tolerant: true })).batches()) {
      if (args.has(FORCE)) await remove(cells)
      else {
        for (const cell of cells) {
          if (await out.confirm(`Delete { ${entry(cell)} } ? `)) await remove([cell])
          else await out.note(`[SKIPPED] ${entry(cell)}`)
        }
      }
    }
  },
}

export const WRITE_COMMANDS: readonly Command[] = [insert, deleteCell, deleteRow, deleteMany]
