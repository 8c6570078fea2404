import type { PropertyLayers, PropertyTarget } from '../../protocol/directory-calls.js'
import type { Command, Context } from '../command.js'
import { flag, SyntaxMismatch } from '../flags.js'
import { NAMESPACE, NO_PAGINATION, OUTPUT } from './shared-flags.js'

const TABLE = flag('-t --table <table>', 'of this table (default: of the whole system)')
const USER = flag('-u --user <user>', 'the quotas of this user')
const SET = flag('-s --set <property=value>', 'set a property')
const DELETE = flag('-d --delete <property>', 'remove a setting')
const FILTER = flag('-f --filter <text>', 'show the properties whose name holds this')
const SCOPES = ['default', 'site', 'system', 'namespace', 'table', 'user'] as const

interface Setting {
  readonly scope: string
  readonly name: string
  readonly value: string
}

/** For each name in order, the levels that change its value. */
function settingsOf(layers: PropertyLayers, isWanted: (name: string) => boolean): Setting[] {
  const names = new Set(SCOPES.flatMap((scope) => Object.keys(layers[scope] ?? {})))
  return [...names]
    .filter(isWanted)
    .sort()
    .flatMap((name) =>
      SCOPES.filter((scope) => Object.hasOwn(layers[scope] ?? {}, name))
        .map((scope) => ({ scope, name, value: layers[scope]![name]! }))
        .filter(({ value }, at, levels) => value !== levels[at - 1]?.value)
        .map((setting) => (/password/i.test(name) ? { ...setting, value: '********' } : setting)),
    )
}

function tabulate(settings: readonly Setting[], columns: number): string[] {
  const width = settings.reduce((widest, { name }) => Math.max(widest, name.length + 3), 7)
  const rule = [10, width, Math.max(1, columns - 16 - width)].map((length) => '-'.repeat(length)).join('-+-')
  const row = (scope: string, name: string, value: string): string =>
    `${scope.padEnd(10)} | ${name.padEnd(width)} | ${value}`
  const rows = settings.flatMap(({ scope, name, value }, at) => {
    const label = `${name === settings[at - 1]?.name ? '   @override' : name} `.padEnd(width, '.')
    return value.split('\n').map((line, index) => (index === 0 ? row(scope, label, line) : row('', '', line)))
  })
  return [rule, row('SCOPE', 'NAME', 'VALUE'), rule, ...rows, rule]
}

/** What the target sets itself, without what it inherits. */
export async function ownProperties({ db, signal }: Context, target: PropertyTarget): Promise<string[]> {
  const scope = (['table', 'namespace', 'user'] as const).find((each) => target[each] !== undefined) ?? 'system'
  return Object.keys((await db.settings.layers({ ...target, signal }))[scope] ?? {})
}

export const config: Command = {
  name: 'config',
  summary: 'show or change the properties of the system, a namespace, a table or a user',
  flags: [TABLE, NAMESPACE, USER, SET, DELETE, FILTER, OUTPUT, NO_PAGINATION],
  exclusive: [
    [TABLE, NAMESPACE, USER],
    [SET, DELETE, FILTER],
  ],
  async run(context) {
    const { args, db, session, out, signal } = context
    const target = { table: args.text(TABLE), namespace: args.text(NAMESPACE), user: args.text(USER) }
    const assignment = args.text(SET)
    const unwanted = args.text(DELETE)
    if (assignment !== undefined) {
      const [, name, value] = /^([^=]+)=(.*)$/s.exec(assignment) ?? []
      if (name === undefined) throw new SyntaxMismatch(`-s takes property=value, not "${assignment}"`)
      const { warnings } = await db.settings.set({ [name]: value! }, { ...target, signal })
      for (const warning of warnings) out.warn(warning)
    } else if (unwanted !== undefined) {
      if (unwanted.includes('=')) throw new SyntaxMismatch('-d takes the name of a property, without a value')
      if ((await ownProperties(context, target)).includes(unwanted))
        await db.settings.remove([unwanted], { ...target, signal })
      else out.warn(`${unwanted} is not set at this level`)
    } else {
      const layers = await db.settings.layers({ ...target, signal })
      const settings = settingsOf(layers, (name) => name.includes(args.text(FILTER) ?? ''))
      await out.results(tabulate(settings, session.console.columns), settings)
    }
  },
}
