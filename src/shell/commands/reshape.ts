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
const SIZE = flag('-s --size <size>', 'merge small tablets up to this size, such as 100M')
const OVERSHOOT = flag('-f --force', 'with -s, merge small tablets into large ones too')
const VERBOSE = flag('-v --verbose', 'with -s, report each merge')
const ALL = flag('--all', 'merge the whole table without asking')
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
    const options = { ...spanOf(context), signal }
    const goalBytes = args.value(SIZE, size)
    if (goalBytes !== undefined) {
      const runs = await db.tables.mergeBySize(table, goalBytes, { ...options, force: args.has(OVERSHOOT) })
      for (const run of args.has(VERBOSE) ? runs : [])
        await out.note(`Merging ${run.tablets} tablets from ${describeSpan(run).replace(', ', ' to ')}`)
      return
    }
    const meant = [...SPAN, ALL].some((each) => args.has(each))
    if (meant || (await out.confirm(`Merge the entire table { ${table} } into one tablet (yes|no)? `)))
      await db.tables.merge(table, options)
  },
}

const deleteRows: Command = {
  name: 'deleterows',
  aliases: ['deleterange'],
  summary: 'delete a range of rows, without reading them',
  flags: [TABLE, ...SPAN, UNBOUNDED],
  run(context) {
    const { args, db, signal } = context
    if (!args.has(UNBOUNDED) && !SPAN.every((end) => args.has(end)))
      throw invalidArgument('Not deleting unbounded range. Specify both ends, or use --force')
    return db.tables.deleteRows(tableOf(context), { ...spanOf(context), signal })
  },
}

export const RESHAPE_COMMANDS: readonly Command[] = [cloneTable, merge, deleteRows]
