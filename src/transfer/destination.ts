import { hasCode } from '../base/errors.js'
import type { Database } from '../client/database.js'
import { constraintsOf } from '../config/constraint-properties.js'
import { DEFAULT_ITERATORS, ITERATOR_SCOPES, iteratorsOf } from '../config/iterator-properties.js'
import type { Mutation } from '../data/mutation.js'
import { versioningIterator } from '../iterators/builtin/versioning.js'
import { type BulkOptions, BulkWriter } from './bulk-writer.js'
import { ConstraintGuard } from './constraint-guard.js'
import type { Notify } from './notices.js'

/** Where a load's mutations go. Of two equal keys, the one added later must sort first. */
export interface Destination {
  /** How many versions of a column the table keeps. */
  readonly versionsMax: number
  /** Lifts that limit, if the table was made for this load. */
  keepAllVersions(): Promise<boolean>
  /** `line` is where its record starts in the file. */
  add(mutation: Mutation, line: number): Promise<void>
  /** Makes all that was added durable. */
  close(): Promise<void>
}

const WRITER_MEMORY_BYTES: number = 8 * 2 ** 20

/** Sends the mutations through a writer or as bulk files, to a table that is created if need be. */
export async function openTable(db: Database, table: string, notify: Notify, bulk?: BulkOptions): Promise<Destination> {
  const created = !(await db.tables.exists(table)) && (await create(db, table))
  let versionsMax = await versionsKept(db, table)
  if (!created) notify(`The table ${table} exists: where the file has the same row and column, the newer cell wins.`)
  const writer = bulk ? await BulkWriter.open(db, table, bulk) : await guardedWriter(db, table)
  return {
    get versionsMax(): number {
      return versionsMax
    },
    async keepAllVersions() {
      if (!created) return false
      await db.settings.remove(Object.keys(DEFAULT_ITERATORS), { table })
      versionsMax = await versionsKept(db, table)
      return versionsMax === Number.POSITIVE_INFINITY
    },
    add: (mutation, line) => writer.add(mutation, line),
    close: () => writer.close(),
  }
}

async function guardedWriter(db: Database, table: string): Promise<ConstraintGuard> {
  const classNames = constraintsOf(await db.settings.get({ table })).map(({ className }) => className)
  const authorizations = await db.users.authorizations(db.user)
  return new ConstraintGuard(db.writer(table, { memoryBytes: WRITER_MEMORY_BYTES }), classNames, authorizations)
}

async function create(db: Database, table: string): Promise<boolean> {
  try {
    await db.tables.create(table)
    return true
  } catch (error) {
    if (hasCode(error, 'TABLE_EXISTS')) return false
    throw error
  }
}

async function versionsKept(db: Database, table: string): Promise<number> {
  const properties = await db.settings.get({ table })
  const limits = ITERATOR_SCOPES.flatMap((scope) => iteratorsOf(properties, scope))
    .filter(({ className }) => className.endsWith('.VersioningIterator') || className === versioningIterator.shortName)
    .map(({ options }) => Number(options.maxVersions ?? 1))
  return Math.min(...limits)
}
