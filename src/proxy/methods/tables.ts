import { evenlySpaced } from '../../base/collections.js'
import { invalidArgument } from '../../base/errors.js'
import type { Database } from '../../client/database.js'
import { Range } from '../../data/range.js'
import { spanRange } from '../../data/row-span.js'
import type { DirectoryRule } from '../directories.js'
import {
  choice,
  fromRange,
  type OnTable,
  type Pairs,
  type Rows,
  toIterator,
  toRange,
  toSpan,
  type WireIterator,
  type WireRange,
} from './shapes.js'
import type { UserMethods } from './user-method.js'

interface Clone extends OnTable {
  readonly newTableName: string
  readonly flush: boolean
  readonly propertiesToSet?: Pairs
  readonly propertiesToExclude?: string[]
}

interface Compaction extends OnTable, Rows {
  readonly iterators?: WireIterator[]
  readonly flush: boolean
  readonly wait: boolean
  readonly selectorConfig?: { readonly className?: string }
  readonly configurerConfig?: { readonly className?: string }
}

interface MaxRow extends OnTable, Rows {
  readonly auths?: Buffer[]
  readonly startInclusive: boolean
  readonly endInclusive: boolean
}

async function splitRange(db: Database, table: string, range: Range, piecesMax: number): Promise<Range[]> {
  if (piecesMax < 1) throw invalidArgument('maxSplits must be at least 1')
  const tablets = (await db.tables.tablets(table)).filter((tablet) => spanRange(tablet).intersect(range))
  const cuts = evenlySpaced(tablets.slice(0, -1), piecesMax - 1).map(({ through }) => through)
  return [undefined, ...cuts].flatMap((after, at) => spanRange({ after, through: cuts[at] }).intersect(range) ?? [])
}

export const TABLE_METHODS: UserMethods = {
  listTables: async (db) => (await db.tables.list()).map(({ name }) => name),
  tableIdMap: async (db) => (await db.tables.list()).map(({ name, id }) => [name, id]),
  tableExists: (db, { tableName }: OnTable) => db.tables.exists(tableName),
  createTable: (
    db,
    { tableName, versioningIter, type = 'MILLIS' }: OnTable & { versioningIter: boolean; type?: string },
  ) =>
    db.tables.create(tableName, {
      defaultIterators: versioningIter,
      timeType: choice('The time type', type, { LOGICAL: 'logical', MILLIS: 'millis' } as const),
    }),
  deleteTable: (db, { tableName }: OnTable) => db.tables.delete(tableName),
  renameTable: (db, args: { oldTableName: string; newTableName: string }) =>
    db.tables.rename(args.oldTableName, args.newTableName),
  cloneTable: (db, { tableName, newTableName, flush, propertiesToSet = [], propertiesToExclude: exclude }: Clone) =>
    db.tables.clone(tableName, newTableName, { flush, properties: Object.fromEntries(propertiesToSet), exclude }),
  offlineTable: (db, { tableName, wait }: OnTable & { wait: boolean }) => db.tables.offline(tableName, { wait }),
  onlineTable: (db, { tableName, wait }: OnTable & { wait: boolean }) => db.tables.online(tableName, { wait }),
  // Locations mend themselves, so there is only the name to check.
  clearLocatorCache: (db, { tableName }: OnTable) => db.tables.describe(tableName),

  addSplits: (db, { tableName, splits = [] }: OnTable & { splits?: Buffer[] }) =>
    db.tables.addSplits(tableName, splits),
  listSplits: async (db, { tableName, maxSplits }: OnTable & { maxSplits: number }) =>
    evenlySpaced(await db.tables.splits(tableName), maxSplits),
  splitRangeByTablets: async (db, args: OnTable & { range?: WireRange; maxSplits: number }) =>
    (await splitRange(db, args.tableName, toRange(args.range ?? {}, {}), args.maxSplits)).map(fromRange),
  mergeTablets: (db, args: OnTable & Rows) => db.tables.merge(args.tableName, toSpan(args)),
  deleteRows: (db, args: OnTable & Rows) => db.tables.deleteRows(args.tableName, toSpan(args)),
  flushTable: (db, args: OnTable & Rows & { wait: boolean }) =>
    db.tables.flush(args.tableName, { ...toSpan(args), wait: args.wait }),
  compactTable(db, args: Compaction) {
    const { tableName, iterators = [], flush, wait } = args
    if (args.selectorConfig?.className || args.configurerConfig?.className)
      throw invalidArgument('A compaction takes no selector, strategy or configurer: it rewrites all the files')
    return db.tables.compact(tableName, { ...toSpan(args), iterators: iterators.map(toIterator), flush, wait })
  },
  cancelCompaction: (db, { tableName }: OnTable) => db.tables.cancelCompactions(tableName),

  getDiskUsage: async (db, { tables = [] }: { tables?: string[] }) =>
    (await db.tables.diskUsage(tables)).map((each) => ({ tables: each.tables, usage: each.bytes })),
  getLocalityGroups: async (db, { tableName }: OnTable) => Object.entries(await db.tables.localityGroups(tableName)),
  setLocalityGroups: (db, { tableName, groups = [] }: OnTable & { groups?: Pairs<string, string[]> }) =>
    db.tables.setLocalityGroups(tableName, Object.fromEntries(groups)),
  getMaxRow: (db, { tableName, auths, startRow, startInclusive, endRow, endInclusive }: MaxRow) =>
    db.maxRow(tableName, {
      authorizations: auths,
      range: Range.rows(startRow, endRow, { startInclusive, endInclusive }),
    }),
}

export function transferMethods(allow: DirectoryRule): UserMethods {
  return {
    exportTable: async (db, args: OnTable & { exportDir: string }) =>
      db.tables.export(args.tableName, await allow(args.exportDir)),
    importTable: async (db, args: OnTable & { importDir: string }) =>
      db.tables.import(args.tableName, await allow(args.importDir)),
    importDirectory: async (db, args: OnTable & { importDir: string; failureDir: string; setTime: boolean }) =>
      db.tables.importDirectory(args.tableName, await allow(args.importDir), {
        failures: args.failureDir === '' ? undefined : await allow(args.failureDir),
        setTime: args.setTime,
      }),
  }
}
