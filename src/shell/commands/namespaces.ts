import type { Command } from '../command.js'
import { followRename, forgetTable } from '../command.js'
import { flag } from '../flags.js'
import { NO_PAGINATION } from './shared-flags.js'
import { namespaceOf, tablesIn } from './table-sets.js'

const LIST_IDS = flag('-l --list-ids', 'show the ids too')
const COPY_CONFIG = flag('-cc --copy-config <namespace>', "copy this namespace's properties")
const WITH_TABLES = flag('-f --force', 'do not ask first, and delete its tables too')
const BUILT_IN: readonly string[] = ['', 'accumulo']

const listNamespaces: Command = {
  name: 'namespaces',
  summary: 'list the namespaces',
  flags: [LIST_IDS, NO_PAGINATION],
  async run({ args, db, out, signal }) {
    const namespaces = await db.namespaces.list({ signal })
    const lines = namespaces.map(({ name, id }) => {
      const shown = name || '""'
      return args.has(LIST_IDS) ? `${shown.padEnd(20)} => ${id.padStart(9)}` : shown
    })
    await out.results(lines, namespaces)
  },
}

const createNamespace: Command = {
  name: 'createnamespace',
  summary: 'create a namespace',
  parameters: ['<name>'],
  flags: [COPY_CONFIG],
  run: ({ args, db, signal }) =>
    db.namespaces.create(String(args.words[0]), { copySettingsFrom: args.text(COPY_CONFIG), signal }),
}

const renameNamespace: Command = {
  name: 'renamenamespace',
  summary: 'rename a namespace',
  parameters: ['<namespace>', '<name>'],
  async run({ args, db, session, signal }) {
    const [namespace, newName] = args.words.map(String) as [string, string]
    await db.namespaces.rename(namespace, newName, { signal })
    followRename(session, (table) =>
      namespaceOf(table) === namespace ? newName + table.slice(namespace.length) : table,
    )
  },
}

const deleteNamespace: Command = {
  name: 'deletenamespace',
  summary: 'delete a namespace',
  parameters: ['<namespace>'],
  flags: [WITH_TABLES],
  async run(context) {
    const { args, db, out, session, signal } = context
    const namespace = String(args.words[0])
    const tables = await tablesIn(context, namespace)
    if (!args.has(WITH_TABLES) && !(await out.confirm(`deletenamespace { ${namespace} } (yes|no)? `))) return
    // The master refuses the built-in ones, and by then their tables must not be gone.
    for (const { name } of args.has(WITH_TABLES) && !BUILT_IN.includes(namespace) ? tables : []) {
      await db.tables.delete(name, { signal })
      forgetTable(session, name)
    }
    await db.namespaces.delete(namespace, { signal })
  },
}

export const NAMESPACE_COMMANDS: readonly Command[] = [
  listNamespaces,
  createNamespace,
  renameNamespace,
  deleteNamespace,
]
