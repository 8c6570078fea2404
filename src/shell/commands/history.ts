import { duration } from '../../config/value-types.js'
import type { Command } from '../command.js'
import { flag } from '../flags.js'
import { FORCE, NO_PAGINATION, TABLE, tableOf } from './shared-flags.js'

const TTL = flag('--ttl <time>', 'delete it after this long, such as 12h or 7d')
const OF_TABLE = flag('-t --table <table>', 'only those of this table')
const ID = flag('--id <id>', 'which of several with that name, as deletedtables shows')
const NEW_NAME = flag('--as <name>', 'bring it back under this name')

function moment(ms: number): string {
  return new Date(ms).toISOString().replace(/\.\d+Z$/, 'Z')
}

const createSnapshot: Command = {
  name: 'createsnapshot',
  summary: "keep a table's cells, splits and settings as they are now",
  parameters: ['<name>'],
  flags: [TABLE, TTL],
  run(context) {
    const { args, db, signal } = context
    return db.snapshots.create(tableOf(context), String(args.words[0]), { ttlMs: args.value(TTL, duration), signal })
  },
}

const listSnapshots: Command = {
  name: 'snapshots',
  aliases: ['listsnapshots'],
  summary: 'list the snapshots, oldest first',
  flags: [OF_TABLE, NO_PAGINATION],
  async run({ args, db, out, signal }) {
    const snapshots = await db.snapshots.list({ table: args.text(OF_TABLE), signal })
    const lines = snapshots.map(({ name, table, createdAt, expiresAt }) => {
      const expiry = expiresAt === undefined ? '' : `, expires ${moment(expiresAt)}`
      return `${name.padEnd(20)} of ${table}, taken ${moment(createdAt)}${expiry}`
    })
    await out.results(lines, snapshots)
  },
}

const deleteSnapshot: Command = {
  name: 'deletesnapshot',
  summary: 'delete a snapshot for good',
  parameters: ['<snapshot>'],
  flags: [FORCE],
  async run({ name, args, db, out, signal }) {
    const snapshot = String(args.words[0])
    if (!args.has(FORCE) && !(await out.confirm(`${name} { ${snapshot} } (yes|no)? `))) return
    await db.snapshots.delete(snapshot, { signal })
    await out.note(`Snapshot: [${snapshot}] has been deleted.`)
  },
}

const restoreSnapshot: Command = {
  name: 'restoresnapshot',
  summary: 'make a new table from a snapshot',
  parameters: ['<snapshot>', '<name>'],
  run: ({ args, db, signal }) => db.snapshots.restore(String(args.words[0]), String(args.words[1]), { signal }),
}

const listDeleted: Command = {
  name: 'deletedtables',
  summary: 'list the deleted tables that can be brought back, oldest first',
  flags: [NO_PAGINATION],
  async run({ db, out, signal }) {
    const tables = await db.tables.listDeleted({ signal })
    const lines = tables.map(
      ({ name, id, deletedAt, expiresAt }) =>
        `${name.padEnd(20)} id ${id}, deleted ${moment(deletedAt)}, kept until ${moment(expiresAt)}`,
    )
    await out.results(lines, tables)
  },
}

const undeleteTable: Command = {
  name: 'undeletetable',
  summary: 'bring a deleted table back',
  parameters: ['<name>'],
  flags: [ID, NEW_NAME],
  async run({ args, db, out, signal }) {
    const [table, newName] = [String(args.words[0]), args.text(NEW_NAME)]
    await db.tables.undelete(table, { id: args.text(ID), newName, signal })
    await out.note(`Table: [${newName ?? table}] is back.`)
  },
}

const purgeTable: Command = {
  name: 'purgetable',
  summary: 'remove the deleted tables of a name for good',
  parameters: ['<name>'],
  flags: [ID, FORCE],
  async run({ name, args, db, out, signal }) {
    const table = String(args.words[0])
    if (!args.has(FORCE) && !(await out.confirm(`${name} { ${table} } (yes|no)? `))) return
    await db.tables.purge(table, { id: args.text(ID), signal })
    await out.note(`Deleted table: [${table}] has been purged.`)
  },
}

export const HISTORY_COMMANDS: readonly Command[] = [
  createSnapshot,
  listSnapshots,
  restoreSnapshot,
  deleteSnapshot,
  listDeleted,
  undeleteTable,
  purgeTable,
]
