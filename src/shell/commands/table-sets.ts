// Commands that take several tables: by name, by pattern or by namespace.
import type { Context } from '../command.js'
import { type Flag, flag, SyntaxMismatch } from '../flags.js'
import { NAMESPACE, TABLE, tableOf } from './shared-flags.js'

const PATTERN: Flag = flag('-p --pattern <regex>', 'the tables whose whole name matches')
/** At most one may be given. */
export const TABLE_SET: readonly Flag[] = [PATTERN, TABLE, NAMESPACE]

export function namespaceOf(table: string): string {
  return table.slice(0, Math.max(0, table.indexOf('.')))
}

export async function tablesIn(
  { db, signal }: Context,
  namespace: string | undefined,
): Promise<{ name: string; id: string }[]> {
  const tables = await db.tables.list({ signal })
  if (namespace === undefined) return tables
  // Fails if there is no such namespace.
  await db.settings.layers({ namespace, signal })
  return tables.filter(({ name }) => namespaceOf(name) === namespace)
}

/** The tables that TABLE_SET or the arguments name, sorted. All of them exist. */
export async function tableSetOf(
  context: Context,
  { patternSkipsSystem = false, words = context.args.words } = {},
): Promise<string[]> {
  const { args, db, out, signal } = context
  if (words.length > 0 && TABLE_SET.some((each) => args.has(each))) {
    throw new SyntaxMismatch('Name the tables either as arguments or with an option, not both')
  }
  if (args.has(PATTERN) || args.has(NAMESPACE)) {
    const pattern = wholeMatch(args.text(PATTERN) ?? '.*')
    const names = (await tablesIn(context, args.text(NAMESPACE)))
      .map(({ name }) => name)
      .filter((name) => pattern.test(name))
      .filter((name) => !(patternSkipsSystem && args.has(PATTERN) && namespaceOf(name) === 'accumulo'))
    if (names.length === 0) out.warn('No tables found that match your criteria')
    return names
  }
  const names = words.length > 0 ? [...new Set(words.map(String))].sort() : [tableOf(context)]
  for (const name of names) await db.tables.describe(name, { signal })
  return names
}

/** The tables that any of TABLE_SET and the arguments name, or else the current one. Names that are `gone` match too. */
export async function tableUnionOf(context: Context, gone: readonly string[]): Promise<string[]> {
  const { args } = context
  const named = [...args.words.map(String), ...(args.has(TABLE) ? [tableOf(context)] : [])]
  const namesIn = async (namespace: string | undefined): Promise<string[]> => [
    ...(await tablesIn(context, namespace)).map(({ name }) => name),
    ...gone.filter((name) => namespaceOf(name) === (namespace ?? namespaceOf(name))),
  ]
  if (args.has(NAMESPACE)) named.push(...(await namesIn(args.text(NAMESPACE))))
  if (args.has(PATTERN)) {
    const pattern = wholeMatch(args.text(PATTERN)!)
    named.push(...(await namesIn(undefined)).filter((name) => pattern.test(name)))
  }
  return named.length > 0 || TABLE_SET.some((each) => args.has(each)) ? [...new Set(named)] : [tableOf(context)]
}

function wholeMatch(source: string): RegExp {
  // Checked alone first: in brackets, a stray `)` could pass and match more than was meant.
  return new RegExp(`^(?:${new RegExp(source).source})$`)
}
