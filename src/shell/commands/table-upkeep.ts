import type { DiskUsage } from '../../client/disk-usage.js'
import { encodeFamilies } from '../../config/group-properties.js'
import type { Command } from '../command.js'
import { followRename } from '../command.js'
import { flag, SyntaxMismatch } from '../flags.js'
import { commaList, TABLE, tableOf, WAIT, waits } from './shared-flags.js'
import { TABLE_SET, tableSetOf, tableUnionOf } from './table-sets.js'

const HUMAN = flag('-h --human-readable', 'show sizes in K, M, G and so on')

const renameTable: Command = {
  name: 'renametable',
  summary: 'rename a table, within its namespace',
  parameters: ['<table>', '<name>'],
  async run({ args, db, session, signal }) {
    const [table, newName] = args.words.map(String) as [string, string]
    await db.tables.rename(table, newName, { signal })
    followRename(session, (name) => (name === table ? newName : name))
  },
}

function stateCommand(name: 'online' | 'offline', title: string, summary: string): Command {
  return {
    name,
    summary,
    parameters: ['[table]...'],
    flags: [...TABLE_SET, WAIT],
    exclusive: [TABLE_SET],
    async run(context) {
      const { args, db, out, signal } = context
      for (const table of await tableSetOf(context, { patternSkipsSystem: true })) {
        await db.tables[name](table, { wait: waits(context), signal })
        await out.note(`${title} of table ${table} ${args.has(WAIT) ? 'completed.' : 'initiated...'}`)
      }
    },
  }
}

function humanSize(bytes: number): string {
  const power = Math.floor(Math.log2(Math.max(1, bytes)) / 10)
  if (power === 0) return bytes.toLocaleString('en-US')
  const digits = { minimumFractionDigits: 2, maximumFractionDigits: 2 }
  return (bytes / 1024 ** power).toLocaleString('en-US', digits) + 'KMGTPE'.charAt(power - 1)
}

function holdersOf({ tables, snapshots = [], deleted = [] }: DiskUsage): string[] {
  return [...tables, ...snapshots.map((name) => `snapshot ${name}`), ...deleted.map((name) => `deleted ${name}`)]
}

const diskUsage: Command = {
  name: 'du',
  summary: 'show the bytes in the files of tables, by the tables, snapshots and deleted tables that share them',
  parameters: ['[table]...'],
  flags: [...TABLE_SET, HUMAN],
  async run(context) {
    const { args, db, out, signal } = context
    const gone = [
      ...(await db.snapshots.list({ signal })).map(({ table }) => table),
      ...(await db.tables.listDeleted({ signal })).map(({ name }) => name),
    ]
    const usage = await db.tables.diskUsage(await tableUnionOf(context, gone), { history: true, signal })
    const size = (bytes: number): string =>
      args.has(HUMAN) ? humanSize(bytes).padStart(9) : bytes.toLocaleString('en-US').padStart(24)
    await out.results(
      usage.map((entry) => `${size(entry.bytes)} [${holdersOf(entry).join(', ')}]`),
      usage,
    )
  },
}

const setGroups: Command = {
  name: 'setgroups',
  summary: "replace a table's locality groups",
  parameters: ['[group=family,...]...'],
  flags: [TABLE],
  run(context) {
    const groups = context.args.words.map((word) => {
      const at = word.indexOf('=')
      if (at < 0) throw new SyntaxMismatch(`Missing '=' in "${word}"`)
      return [String(word.subarray(0, at)), commaList(word.subarray(at + 1))]
    })
    const { db, signal } = context
    return db.tables.setLocalityGroups(tableOf(context), Object.fromEntries(groups), { signal })
  },
}

const getGroups: Command = {
  name: 'getgroups',
  summary: "list a table's locality groups",
  flags: [TABLE],
  async run(context) {
    const { db, out, signal } = context
    const groups = Object.entries(await db.tables.localityGroups(tableOf(context), { signal })).map(
      ([group, families]) => ({ group, families: encodeFamilies(families) }),
    )
    await out.results(
      groups.map(({ group, families }) => `${group}=${families}`),
      groups,
    )
  },
}

export const UPKEEP_COMMANDS: readonly Command[] = [
  renameTable,
  stateCommand('online', 'Online', 'have the servers host tables again'),
  stateCommand('offline', 'Offline', 'flush tables and stop serving them'),
  diskUsage,
  setGroups,
  getGroups,
]
