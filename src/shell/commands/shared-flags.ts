// Flags that several families of commands share, each with the function that reads it.
import { invalidArgument } from '../../base/errors.js'
import { didYouMean } from '../../base/suggest.js'
import type { RowSpanOptions } from '../../client/tables.js'
import { duration } from '../../config/value-types.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import type { Context } from '../command.js'
import { type Flag, flag, SyntaxMismatch } from '../flags.js'

export const TABLE: Flag = flag('-t --table <table>', 'the table (default: the current one)')
export const NAMESPACE: Flag = flag('-ns --namespace <namespace>', 'the namespace')
export const FORCE: Flag = flag('-f --force', 'do not ask first')
export const PROFILE: Flag = flag('-pn --profile <profile>', 'a profile of iterators, made by setshelliter')
export const TIMEOUT: Flag = flag('--timeout <time>', 'give up after this long without progress, such as 30s')
/** The shell itself acts on these two. A command that has the first is paged. */
export const NO_PAGINATION: Flag = flag('-np --no-pagination', 'do not pause after each screen')
export const OUTPUT: Flag = flag('-o --output <file>', 'write to this file')

const PATTERN: Flag = flag('-p --pattern <regex>', 'the tables whose whole name matches')
/** At most one may be given. */
export const TABLE_SET: readonly Flag[] = [PATTERN, TABLE, NAMESPACE]

const AFTER: Flag = flag('-b --begin-row <row>', 'start after this row')
const THROUGH: Flag = flag('-e --end-row <row>', 'end with this row')
export const SPAN: readonly Flag[] = [AFTER, THROUGH]

export function spanOf({ args }: Context): RowSpanOptions {
  return { after: args.bytes(AFTER), through: args.bytes(THROUGH) }
}

export function timeoutOf({ args }: Context): number | undefined {
  return args.value(TIMEOUT, duration)
}

export function tableOf({ args, session }: Context): string {
  const table = args.text(TABLE) ?? session.table
  if (table !== undefined) return table
  throw invalidArgument('Not in a table context. Choose one with "table NAME", or make one with "createtable NAME".')
}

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

/** The tables that any of TABLE_SET and the arguments name, or else the current one. */
export async function tableUnionOf(context: Context): Promise<string[]> {
  const { args } = context
  const named = [...args.words.map(String), ...(args.has(TABLE) ? [tableOf(context)] : [])]
  if (args.has(NAMESPACE)) named.push(...(await tablesIn(context, args.text(NAMESPACE))).map(({ name }) => name))
  if (args.has(PATTERN)) {
    const pattern = wholeMatch(args.text(PATTERN)!)
    named.push(...(await tablesIn(context, undefined)).map(({ name }) => name).filter((name) => pattern.test(name)))
  }
  return named.length > 0 || TABLE_SET.some((each) => args.has(each)) ? [...new Set(named)] : [tableOf(context)]
}

function wholeMatch(source: string): RegExp {
  // Checked alone first: in brackets, a stray `)` could pass and match more than was meant.
  return new RegExp(`^(?:${new RegExp(source).source})$`)
}

export function profileOf({ args, session }: Context): IteratorSetting[] | undefined {
  const name = args.text(PROFILE)
  if (name === undefined) return undefined
  const profile = session.profiles.get(name)
  if (!profile) throw invalidArgument(`Profile ${name} does not exist.${didYouMean(name, session.profiles.keys())}`)
  return profile
}

/** The parts of a comma-separated word, as bytes, leaving out empty ones. */
export function commaList(word: Buffer, { trim = false } = {}): Buffer[] {
  const parts = word.toString('latin1').split(',')
  return parts
    .map((part) => (trim ? part.replace(/^[ \t]+|[ \t]+$/g, '') : part))
    .flatMap((part) => (part === '' ? [] : [Buffer.from(part, 'latin1')]))
}
