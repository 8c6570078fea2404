// Commands that rearrange tables without copying their cells.
import { invalidArgument } from '../../base/errors.js'
import { size } from '../../config/value-types.js'
import { describeSpan } from '../../data/row-span.js'
import type { Command } from '../command.js'
import { flag, SyntaxMismatch } from '../flags.js'
import { commaList, SPAN, spanOf, TABLE, tableOf } from './shared-flags.js'

const SET = flag('-s --set <name=value,...>', 'properties to set on the clone')
const EXCLUDE = flag('-e --exclude <name,...>', 'properties not to copy')
const NO_FLUSH = flag('-nf --noFlush', 'do not flush first: cells still in memory are left out')
const SIZE = flag(
  '-s --size <size>',
  'merge small tablets up to this size, such as 100M. A word that starts with no digit is taken as -b',
)
const OVERSHOOT = flag('-f --force', 'with -s, merge small tablets into large ones too')
const VERBOSE = flag('-v --verbose', 'with -s, report each merge')
const ALL = flag('--all', 'merge the whole table without asking')
const START = flag('-s --start-row <row>', 'the same as -b')
const UNBOUNDED = flag('-f --force', 'allow a range without a start or an end')

const cloneTable: Command = {
  name: 'clonetable',
  summary: "make a new table that shares this one's files",
  parameters: ['<table>', '<name>'],
  flags: [SET, EXCLUDE, NO_FLUSH],
  run({ args, db, signal }) {
    const listed = (text = ''): string[] => commaList(Buffer.from(text)).map(String)
    const pairs = listed(args.text(SET)).map((pair) => {
      const at = pair.indexOf('=')
      if (at < 1) throw new SyntaxMismatch(`"${pair}" is not name=value`)
      return [pair.slice(0, at), pair.slice(at + 1)]
    })
    return db.tables.clone(String(args.words[0]), String(args.words[1]), {
      flush: !args.has(NO_FLUSH),
      properties: Object.fromEntries(pairs),
      exclude: listed(args.text(EXCLUDE)),
      signal,
    })
  },
}

const merge: Command = {
  name: 'merge',
  summary: 'join tablets, by range or by size',
  flags: [TABLE, ...SPAN, SIZE, OVERSHOOT, VERBOSE, ALL],
  async run(context) {
    const { args, db, out, signal } = context
    const table = tableOf(context)
    // The manual's `merge -s A` names a row. A mistyped size must not pass for one.
    const start = /^\D/.test(args.text(SIZE) ?? '') && !args.has(SPAN[0]!) ? args.bytes(SIZE) : undefined
    const options = { ...spanOf(context), ...(start && { after: start }), signal }
    const goalBytes = start ? undefined : args.value(SIZE, size)
    if (goalBytes !== undefined) {
      const runs = await db.tables.mergeBySize(table, goalBytes, { ...options, force: args.has(OVERSHOOT) })
      for (const run of args.has(VERBOSE) ? runs : [])
        await out.note(`Merging ${run.tablets} tablets from ${describeSpan(run).replace(', ', ' to ')}`)
      return
    }
    const meant = start || [...SPAN, ALL].some((each) => args.has(each))
    if (meant || (await out.confirm(`Merge the entire table { ${table} } into one tablet (yes|no)? `)))
      await db.tables.merge(table, options)
  },
}

const deleteRows: Command = {
  name: 'deleterows',
  aliases: ['deleterange'],
  summary: 'delete a range of rows, without reading them',
  flags: [TABLE, ...SPAN, START, UNBOUNDED],
  exclusive: [[SPAN[0]!, START]],
  run(context) {
    const { args, db, signal } = context
    const { after = args.bytes(START), through } = spanOf(context)
    if (!args.has(UNBOUNDED) && (after === undefined || through === undefined))
      throw invalidArgument('Not deleting unbounded range. Specify both ends, or use --force')
    return db.tables.deleteRows(tableOf(context), { after, through, signal })
  },
}

export const RESHAPE_COMMANDS: readonly Command[] = [cloneTable, merge, deleteRows]
