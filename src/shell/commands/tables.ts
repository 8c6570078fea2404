import { VISIBILITY_CONSTRAINT } from '../../config/constraint-properties.js'
import { formatterNamed } from '../cell-format.js'
import type { Command } from '../command.js'
import { forgetTable } from '../command.js'
import { flag } from '../flags.js'
import { FORCE, NAMESPACE, NO_PAGINATION } from './shared-flags.js'
import { BASE64, SPLITS_FILE, splitsFromFile } from './splits-file.js'
import { TABLE_SET, tableSetOf, tablesIn } from './table-sets.js'

const COPY_SPLITS = flag('-cs --copy-splits <table>', 'split it as this table is')
const COPY_CONFIG = flag('-cc --copy-config <table>', "copy this table's properties")
const LOGICAL_TIME = flag('-tl --time-logical', 'timestamps count the writes')
const MILLIS_TIME = flag('-tm --time-millis', 'timestamps are milliseconds (the default)')
const NO_ITERATORS = flag('-ndi --no-default-iterators', 'keep every version of a cell')
const VISIBILITY = flag('-evc --enable-visibility-constraint', 'refuse labels that their writer could not read')
const FORMATTER = flag('-f --formatter <class>', 'print its cells with this')
const PURGE = flag('--purge', 'delete for good, so that undeletetable cannot bring it back')
const LIST_IDS = flag('-l --list-ids', 'show the ids too')
const SORT_IDS = flag('-s --sort-ids', 'with -l, sort by id')

const createTable: Command = {
  name: 'createtable',
  summary: 'create a table, and switch to it',
  parameters: ['<name>'],
  flags: [
    SPLITS_FILE,
    BASE64,
    COPY_SPLITS,
    COPY_CONFIG,
    LOGICAL_TIME,
    MILLIS_TIME,
    NO_ITERATORS,
    VISIBILITY,
    FORMATTER,
  ],
  exclusive: [
    [SPLITS_FILE, COPY_SPLITS],
    [LOGICAL_TIME, MILLIS_TIME],
  ],
  async run(context) {
    const { args, db, session, signal } = context
    const table = String(args.words[0])
    const formatter = args.text(FORMATTER)
    await formatterNamed(formatter)
    await db.tables.create(table, {
      properties: formatter === undefined ? {} : { 'table.formatter': formatter },
      timeType: args.has(LOGICAL_TIME) ? 'logical' : 'millis',
      splits: await splitsFromFile(context),
      copySplitsFrom: args.text(COPY_SPLITS),
      copySettingsFrom: args.text(COPY_CONFIG),
      defaultIterators: args.has(NO_ITERATORS) ? false : undefined,
      signal,
    })
    session.table = table
    if (!args.has(VISIBILITY)) return
    // Copied settings may have it already, or have taken its usual number.
    const present = await db.constraints.list({ table, signal })
    if (!present.some(({ className }) => className === VISIBILITY_CONSTRAINT))
      await db.constraints.add(VISIBILITY_CONSTRAINT, { table, signal })
  },
}

const deleteTable: Command = {
  name: 'deletetable',
  aliases: ['droptable'],
  summary: 'delete tables and all their cells',
  parameters: ['[table]...'],
  flags: [...TABLE_SET, FORCE, PURGE],
  exclusive: [TABLE_SET],
  async run(context) {
    const { name, args, db, session, out, signal } = context
    for (const table of await tableSetOf(context, { patternSkipsSystem: true })) {
      if (!args.has(FORCE) && !(await out.confirm(`${name} { ${table} } (yes|no)? `))) continue
      await db.tables.delete(table, { purge: args.has(PURGE), signal })
      forgetTable(session, table)
      await out.note(`Table: [${table}] has been deleted.`)
    }
  },
}

const listTables: Command = {
  name: 'tables',
  summary: 'list the tables',
  flags: [LIST_IDS, SORT_IDS, NAMESPACE, NO_PAGINATION],
  async run(context) {
    const { args, out } = context
    const tables = await tablesIn(context, args.text(NAMESPACE))
    if (args.has(LIST_IDS) && args.has(SORT_IDS)) tables.sort((a, b) => (a.id < b.id ? -1 : 1))
    const lines = tables.map(({ name, id }) => {
      const shown = args.has(NAMESPACE) ? name.slice(name.indexOf('.') + 1) : name
      return args.has(LIST_IDS) ? `${shown.padEnd(20)} => ${id.padStart(9)}` : shown
    })
    await out.results(
      lines,
      tables.map(({ name, id }) => ({ name, id })),
    )
  },
}

const useTable: Command = {
  name: 'table',
  summary: 'switch to a table',
  parameters: ['<table>'],
  async run({ args, db, session, signal }) {
    session.table = (await db.tables.describe(String(args.words[0]), { signal })).name
  },
}

const noTable: Command = {
  name: 'notable',
  summary: 'leave the current table',
  run({ session }) {
    session.table = undefined
  },
}

export const TABLE_COMMANDS: readonly Command[] = [createTable, deleteTable, listTables, useTable, noTable]
