import type { Database } from '../client/database.js'
import type { ActiveSpan } from '../client/tracing.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import type { Console } from './console.js'
import type { Arguments, Syntax } from './flags.js'
import type { History } from './history.js'
import type { Output } from './output.js'

/** What lasts from one command to the next. */
export interface Session {
  /** The current user's connection. */
  db: Database
  /** The connection that the shell began with. Other users log in through it. */
  readonly home: Database
  /** With --fake, logging in creates an unknown user. */
  readonly fake: boolean
  /** The store runs in this process, so its background work stops when the shell does. */
  readonly hostsStore: boolean
  readonly instance: { readonly name: string; readonly id: string }
  readonly families: readonly CommandFamily[]
  readonly console: Console
  readonly history: History
  /** Iterators by profile name. */
  readonly profiles: Map<string, IteratorSetting[]>
  /** Iterators by table, for scans that name no profile. */
  readonly scanIterators: Map<string, IteratorSetting[]>
  table: string | undefined
  /** Set between `trace on` and `trace off`. */
  trace?: { readonly db: Database; readonly root: ActiveSpan } | undefined
  debug: boolean
  exiting: boolean
}

export interface Context {
  readonly session: Session
  readonly db: Database
  /** The command as it was typed, which may be an alias. */
  readonly name: string
  readonly args: Arguments
  readonly out: Output
  /** Fires on Ctrl-C. Pass it to every call. */
  readonly signal: AbortSignal
  runFile(path: string, echo: boolean): Promise<void>
}

export interface Command extends Syntax {
  readonly name: string
  readonly aliases?: readonly string[]
  readonly summary: string
  /** Whatever it throws is reported, and counts as a failure. */
  run(context: Context): Promise<void> | void
}

export interface CommandFamily {
  readonly title: string
  readonly commands: readonly Command[]
}

/** Keeps the current table and the scan iterators with their tables. */
export function followRename(session: Session, renamed: (table: string) => string): void {
  session.table &&= renamed(session.table)
  for (const [table, iterators] of [...session.scanIterators]) {
    session.scanIterators.delete(table)
    session.scanIterators.set(renamed(table), iterators)
  }
}

export function forgetTable(session: Session, table: string): void {
  if (session.table === table) session.table = undefined
  session.scanIterators.delete(table)
}

export function commandsByName(families: readonly CommandFamily[]): Map<string, Command> {
  const commands = families.flatMap((family) => family.commands)
  return new Map(
    commands.flatMap((command) => [command.name, ...(command.aliases ?? [])].map((name) => [name, command])),
  )
}
