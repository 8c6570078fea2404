// Flags that several families of commands share, each with the function that reads it.
import { invalidArgument } from '../../base/errors.js'
import { didYouMean } from '../../base/suggest.js'
import type { RowSpanOptions } from '../../client/table-options.js'
import { duration } from '../../config/value-types.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import type { Context } from '../command.js'
import { type Flag, flag, SyntaxMismatch } from '../flags.js'

export const TABLE: Flag = flag('-t --table <table>', 'the table (default: the current one)')
export const NAMESPACE: Flag = flag('-ns --namespace <namespace>', 'the namespace')
export const FORCE: Flag = flag('-f --force', 'do not ask first')
export const WAIT: Flag = flag('-w --wait', 'wait until it is done')
export const PROFILE: Flag = flag('-pn --profile <profile>', 'a profile of iterators, made by setshelliter')
export const TIMEOUT: Flag = flag('--timeout <time>', 'give up after this long without progress, such as 30s')
/** The shell itself acts on these two. A command that has the first is paged. */
export const NO_PAGINATION: Flag = flag('-np --no-pagination', 'do not pause after each screen')
export const OUTPUT: Flag = flag('-o --output <file>', 'write to this file')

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

/** The namespace that the flag names, or else the table. */
export function targetOf(context: Context): { readonly table: string } | { readonly namespace: string } {
  const namespace = context.args.text(NAMESPACE)
  return namespace === undefined ? { table: tableOf(context) } : { namespace }
}

/** Work left running in a store that ends with the shell would not get done. */
export function waits({ args, session }: Context): boolean {
  return args.has(WAIT) || session.hostsStore
}

/** The one argument of `debug` and `trace`. Undefined if there is none. */
export function switchOf({ args }: Context): boolean | undefined {
  const state = args.words[0]?.toString().toLowerCase()
  if (state === undefined) return undefined
  if (state === 'on' || state === 'off') return state === 'on'
  throw new SyntaxMismatch(`Expected on or off, not "${state}"`)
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
