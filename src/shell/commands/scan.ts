import { counted } from '../../base/counted.js'
import { invalidArgument } from '../../base/errors.js'
import { safeJson } from '../../base/terminal-text.js'
import type { Scan } from '../../client/scan.js'
import type { Column, ScanOptions } from '../../client/scan-options.js'
import { count } from '../../config/value-types.js'
import { escapeBytes } from '../../data/bytes.js'
import type { Cell } from '../../data/cell.js'
import { Range } from '../../data/range.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import { formatJsonlCell } from '../../transfer/jsonl-cell.js'
import { formatterNamed, interpreterNamed, showField } from '../cell-format.js'
import type { Command, Context } from '../command.js'
import { type Flag, flag, type Syntax } from '../flags.js'
import {
  commaList,
  NO_PAGINATION,
  OUTPUT,
  PROFILE,
  profileOf,
  TABLE,
  TIMEOUT,
  tableOf,
  timeoutOf,
} from './shared-flags.js'

const ROW = flag('-r --row <row>', 'only this row')
const PREFIX = flag('--prefix <text>', 'only the rows that start with this')
const BEGIN = flag('-b --begin-row <row>', 'start with this row')
const END = flag('-e --end-row <row>', 'end with this row')
const BEGIN_EXCLUSIVE = flag('-be --begin-exclusive', 'leave out the begin row')
const END_EXCLUSIVE = flag('-ee --end-exclusive', 'leave out the end row')
const COLUMNS = flag('-c --columns <family[:qualifier],...>', 'only these columns')
const AUTHORIZATIONS = flag('-s --scan-authorizations <auth,...>', 'read with these (default: all yours)')
const INTERPRETER = flag('-i --interpreter <class>', 'HexFormatter reads rows and columns as hex')
const FORMATTER = flag('-fm --formatter <class>', 'HexFormatter or DateStringFormatter')
const BOTH = flag('-fi --fmt-interpreter <class>', 'both -fm and -i')
const SHOW_FEW = flag('-f --show-few <bytes>', 'show at most this much of each field')
const LIMIT = flag('--limit <cells>', 'stop after this many cells')
const ROW_LIMIT = flag('--row-limit <rows>', 'stop after this many whole rows')
const REVERSE = flag('--reverse', 'go from the last row to the first')
const SNAPSHOT: Flag = flag('--snapshot <snapshot>', 'read this snapshot of the table')
export const SHOW_TIMESTAMPS: Flag = flag('-st --show-timestamps', 'show timestamps')

/** What every command that reads cells takes. */
export const SELECTION = {
  flags: [
    TABLE,
    ROW,
    PREFIX,
    BEGIN,
    END,
    BEGIN_EXCLUSIVE,
    END_EXCLUSIVE,
    COLUMNS,
    AUTHORIZATIONS,
    SHOW_TIMESTAMPS,
    PROFILE,
    INTERPRETER,
    BOTH,
    TIMEOUT,
  ],
  exclusive: [
    [ROW, BEGIN],
    [ROW, END],
    [ROW, PREFIX],
  ],
} as const satisfies Syntax

/** The class that a flag names, or else the table. */
async function classFor(context: Context, own: Flag, property: string): Promise<string | undefined> {
  const { args, db, signal } = context
  const named = args.text(own) ?? args.text(BOTH)
  const table = tableOf(context)
  // A snapshot outlives its table.
  if (named !== undefined || (args.has(SNAPSHOT) && !(await db.tables.exists(table, { signal })))) return named
  return (await db.settings.get({ table, signal }))[property]
}

export async function selectedCells(
  context: Context,
  { iterators: filters = [], tolerant }: Pick<ScanOptions, 'iterators' | 'tolerant'>,
): Promise<Scan> {
  const { iterators = [], ...selection } = await selectionOf(context)
  const { args } = context
  const extent = { limit: args.value(LIMIT, count), rowLimit: args.value(ROW_LIMIT, count), reverse: args.has(REVERSE) }
  return context.db.scan(tableOf(context), { ...selection, ...extent, tolerant, iterators: [...iterators, ...filters] })
}

async function selectionOf(context: Context): Promise<ScanOptions> {
  const { args, session, signal } = context
  const table = tableOf(context)
  const interpret = await interpreterNamed(await classFor(context, INTERPRETER, 'table.interepreter'))
  const [row, prefix, begin, end] = [ROW, PREFIX, BEGIN, END]
    .map((each) => args.bytes(each))
    .map((word) => word && interpret(word))
  // An unset variable in a script would otherwise select, or delete, the whole table.
  if (prefix?.length === 0) throw invalidArgument('The prefix is empty. For every row, leave --prefix out.')
  const bounds = { startInclusive: !args.has(BEGIN_EXCLUSIVE), endInclusive: !args.has(END_EXCLUSIVE) }
  const toColumn = (word: Buffer): Column => {
    const colon = word.indexOf(':')
    if (colon < 0) return interpret(word)
    return { family: interpret(word.subarray(0, colon)), qualifier: interpret(word.subarray(colon + 1)) }
  }
  const columns = args.bytes(COLUMNS)
  const authorizations = args.bytes(AUTHORIZATIONS)
  return {
    range: row
      ? Range.exact(row)
      : (Range.rows(begin, end, bounds).intersect(prefix ? Range.prefix(prefix) : Range.all()) ?? []),
    // An empty list would select every column. The empty word is the empty family.
    columns: columns && (commaList(columns).length > 0 ? commaList(columns) : [columns]).map(toColumn),
    authorizations: authorizations && commaList(authorizations, { trim: true }),
    iterators: profileOf(context) ?? session.scanIterators.get(table),
    snapshot: args.text(SNAPSHOT),
    timeoutMs: timeoutOf(context),
    signal,
  }
}

export function cellJson(cell: Cell): string {
  return safeJson(formatJsonlCell(cell))
}

export async function showCells(context: Context, filters?: readonly IteratorSetting[]): Promise<void> {
  const { args, out } = context
  const formatter = await formatterNamed(await classFor(context, FORMATTER, 'table.formatter'))
  const style = {
    timestamps: args.has(SHOW_TIMESTAMPS),
    fieldBytes: args.value(SHOW_FEW, count),
    asText: out.isForPerson,
  }
  let shown = 0
  for await (const cells of (await selectedCells(context, { iterators: filters })).batches()) {
    await out.lines(cells.map((cell) => (out.json ? cellJson(cell) : formatter(cell, style))))
    shown += cells.length
    out.progress(`${context.name}, ${shown} cells`)
  }
  // With -o, no cells make an empty file.
  await out.lines([])
}

const SHOWING: readonly Flag[] = [SHOW_FEW, FORMATTER, OUTPUT, NO_PAGINATION]

export const scan: Command = {
  name: 'scan',
  summary: 'show the cells of a table, in order',
  ...SELECTION,
  flags: [...SELECTION.flags, SNAPSHOT, LIMIT, ROW_LIMIT, REVERSE, ...SHOWING],
  run: (context) => showCells(context),
}

export const maxrow: Command = {
  name: 'maxrow',
  summary: 'show the greatest row that a scan would show',
  ...SELECTION,
  flags: [...SELECTION.flags, SNAPSHOT, ...SHOWING],
  async run(context) {
    const row = await context.db.maxRow(tableOf(context), await selectionOf(context))
    const asText = context.out.isForPerson
    if (row) await context.out.results([showField(row, { asText })], [{ row: escapeBytes(row) }])
  },
}

export const countCells: Command = {
  name: 'count',
  summary: 'count the rows and cells that a scan would show',
  ...SELECTION,
  flags: [...SELECTION.flags.filter((each) => each !== SHOW_TIMESTAMPS), SNAPSHOT],
  async run(context) {
    const total = await context.db.count(tableOf(context), await selectionOf(context))
    await context.out.results([`${counted(total.rows, 'row')}, ${counted(total.cells, 'cell')}`], [total])
  },
}
