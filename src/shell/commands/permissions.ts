import { invalidArgument } from '../../base/errors.js'
import { didYouMean } from '../../base/suggest.js'
import { NAMESPACE_PERMISSIONS, type Permission, SYSTEM_PERMISSIONS, TABLE_PERMISSIONS } from '../../metadata/users.js'
import type { Command, Context } from '../command.js'
import { flag, SyntaxMismatch } from '../flags.js'
import { NAMESPACE } from './shared-flags.js'
import { TABLE_SET, tableSetOf } from './table-sets.js'
import { USER, userOf } from './users.js'

const GRANTEE = flag('-u --user <user>', 'the user')
const SYSTEM = flag('-s --system', 'for a System permission')

function prefixed(level: string, names: readonly string[]): string[] {
  return names.map((name) => `${level}.${name}`)
}

function among<Name extends string>(level: string, names: readonly Name[], given: string): Name {
  const name = names.find((each) => each === given)
  if (name) return name
  throw invalidArgument(`No such ${level} permission: ${given}.${didYouMean(given.toUpperCase(), names)}`)
}

/** One for each table that the flags name. */
async function permissionsOf(context: Context): Promise<Permission[]> {
  const { args } = context
  const word = args.words[0]!.toString()
  const [, prefix = '', name = ''] = /^(\w+)\.(.*)$/s.exec(word) ?? []
  const level = prefix.toLowerCase()
  if (level === 'system') {
    if (!args.has(SYSTEM)) throw new SyntaxMismatch('A System permission needs -s')
    return [{ system: among(level, SYSTEM_PERMISSIONS, name) }]
  }
  if (level === 'namespace') {
    if (!args.has(NAMESPACE)) throw new SyntaxMismatch('A Namespace permission needs -ns')
    return [{ namespace: args.text(NAMESPACE)!, permission: among(level, NAMESPACE_PERMISSIONS, name) }]
  }
  if (level !== 'table') throw new SyntaxMismatch(`Unrecognized permission: ${word}. Write it as in Table.READ`)
  if (args.has(SYSTEM)) throw new SyntaxMismatch('A Table permission cannot go with -s')
  const permission = among(level, TABLE_PERMISSIONS, name)
  // The one argument is the permission, and no table.
  return (await tableSetOf(context, { words: [] })).map((table) => ({ table, permission }))
}

function changing(name: 'grant' | 'revoke', summary: string): Command {
  return {
    name,
    summary,
    parameters: ['<permission>'],
    flags: [GRANTEE, SYSTEM, ...TABLE_SET],
    exclusive: [[SYSTEM, ...TABLE_SET]],
    required: [[GRANTEE]],
    async run(context) {
      const { db, args, signal } = context
      for (const permission of await permissionsOf(context))
        await db.users[name](args.text(GRANTEE)!, permission, { signal })
    },
  }
}

function listing(level: string, names: readonly string[]): Command {
  const permissions = prefixed(level, names)
  return {
    name: `${level.toLowerCase()}permissions`,
    summary: `list the ${level.toLowerCase()} permissions that there are`,
    run: ({ out }) =>
      out.results(
        permissions,
        permissions.map((permission) => ({ permission })),
      ),
  }
}

const userPermissions: Command = {
  name: 'userpermissions',
  summary: "show a user's permissions",
  flags: [USER],
  async run(context) {
    const user = userOf(context)
    const held = await context.db.users.permissions(user, { signal: context.signal })
    const linesOf = (level: string, items: ReadonlyArray<{ name: string; permissions: readonly string[] }>): string[] =>
      items.map(({ name, permissions }) => `${level} permissions (${name}): ${prefixed(level, permissions).join(', ')}`)
    const lines = [
      `System permissions: ${prefixed('System', held.system).join(', ')}`,
      '',
      ...linesOf('Namespace', held.namespaces),
      '',
      ...linesOf('Table', held.tables),
    ]
    await context.out.results(lines, [{ user, ...held }])
  },
}

export const PERMISSION_COMMANDS: readonly Command[] = [
  changing('grant', 'give a user a permission, such as Table.READ'),
  changing('revoke', 'take a permission from a user'),
  userPermissions,
  listing('System', SYSTEM_PERMISSIONS),
  listing('Namespace', NAMESPACE_PERMISSIONS),
  listing('Table', TABLE_PERMISSIONS),
]
