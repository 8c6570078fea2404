// Moraine's side of the oracle. Oracle.java is its counterpart.

import { basename, dirname } from 'node:path'
import { Configuration } from '../../src/config/configuration.js'
import { BatchBuilder } from '../../src/data/batch-builder.js'
import { cellsOf } from '../../src/data/cell.js'
import {
  type Cell,
  type CellOptions,
  ConditionalMutation,
  type Database,
  Key,
  Mutation,
  Range,
  type RangeBounds,
  type RowSpanOptions,
  Visibility,
  WriteError,
} from '../../src/index.js'
import { FolderVolume } from '../../src/platform/local/volume.js'
import type { FileStore, StoredFile } from '../../src/storage/file-store.js'
import { fileFormat } from '../../src/tablet/file-sources.js'
import { fileStoreOn } from '../../src/transfer/local-files.js'
import type {
  Bytes,
  Operation,
  PlainCell,
  PlainKey,
  PlainMutation,
  PlainRange,
  Scan,
  Seek,
  Span,
  System,
  Update,
} from './operations.js'

type Of<Name> = Operation & { readonly op: Name }

const bytes = (plain: Bytes): Buffer => Buffer.from(plain, 'latin1')
const plain = (buffer: Buffer): Bytes => buffer.toString('latin1')
const optional = (plain: Bytes | undefined): Buffer | undefined => (plain === undefined ? undefined : bytes(plain))

export function toKey([row, family, qualifier, visibility, timestamp, value]: PlainKey | PlainCell): Key {
  const column = { family: bytes(family), qualifier: bytes(qualifier), visibility: bytes(visibility) }
  return new Key({ row: bytes(row), ...column, timestamp: BigInt(timestamp), deleted: value === null })
}

function plainCell({ row, family, qualifier, visibility, timestamp, value, deleted }: Cell): PlainCell {
  const column = [plain(family), plain(qualifier), plain(visibility)] as const
  return [plain(row), ...column, String(timestamp), deleted ? null : plain(value)]
}

function boundsOf({ startInclusive, endInclusive }: RangeBounds): RangeBounds {
  return { startInclusive, endInclusive }
}

function toRange(range: PlainRange): Range {
  if (range.kind === 'rows') return Range.rows(optional(range.start), optional(range.end), boundsOf(range))
  if (range.kind === 'keys')
    return new Range(range.start && toKey(range.start), range.end && toKey(range.end), boundsOf(range))
  const [row, family, qualifier] = range.fields.map(bytes)
  return Range[range.kind](row!, family, qualifier)
}

function toSpan({ after, through }: Span): RowSpanOptions {
  return { after: optional(after), through: optional(through) }
}

function cellOptions({ visibility, timestamp }: Update): CellOptions {
  return { visibility: bytes(visibility), timestamp: timestamp === undefined ? undefined : BigInt(timestamp) }
}

function withUpdates<M extends Mutation>(mutation: M, { updates }: PlainMutation): M {
  for (const update of updates) {
    const column = [bytes(update.family), bytes(update.qualifier)] as const
    if (update.value === undefined) mutation.delete(...column, cellOptions(update))
    else mutation.put(...column, bytes(update.value), cellOptions(update))
  }
  return mutation
}

/** Gives how many mutations a constraint rejected. */
async function write(db: Database, { table, mutations }: Of<'write'>): Promise<number> {
  const writer = db.writer(table)
  try {
    for (const mutation of mutations) await writer.add(withUpdates(new Mutation(bytes(mutation.row)), mutation))
    await writer.close()
    return 0
  } catch (error) {
    if (error instanceof WriteError && error.rejected.length > 0) return error.rejected.length
    throw error
  }
}

async function writeIf(db: Database, operation: Of<'writeIf'>): Promise<string> {
  const mutation = withUpdates(new ConditionalMutation(bytes(operation.row)), operation)
  for (const condition of operation.conditions) {
    const column = [bytes(condition.family), bytes(condition.qualifier)] as const
    const options = { ...cellOptions(condition), iterators: condition.iterators }
    if (condition.value === undefined) mutation.ifAbsent(...column, options)
    else mutation.ifEquals(...column, bytes(condition.value), options)
  }
  const writer = db.conditionalWriter(operation.table, { authorizations: operation.authorizations.map(bytes) })
  return (await writer.write(mutation)).status
}

async function scan(db: Database, { table, ranges, columns, authorizations, iterators }: Scan): Promise<PlainCell[]> {
  const options = {
    range: ranges.map(toRange),
    columns: columns.map(([family, qualifier]) => ({ family: bytes(family), qualifier: optional(qualifier) })),
    authorizations: authorizations.map(bytes),
    iterators,
  }
  if (ranges.length === 1) return (await db.scan(table, options).toArray()).map(plainCell)
  return (await db.batchScan(table, options).toArray()).sort((a, b) => Key.compare(a.key, b.key)).map(plainCell)
}

function evaluate({ labels, authorizations }: Of<'evaluate'>): (boolean | 'invalid')[] {
  return labels.map((label) => {
    try {
      return Visibility.parse(bytes(label)).allows(authorizations.map(bytes))
    } catch {
      return 'invalid'
    }
  })
}

async function inFolder<T>(path: string, use: (store: FileStore, volume: FolderVolume) => Promise<T>): Promise<T> {
  const volume = new FolderVolume(dirname(path))
  try {
    return await use(fileStoreOn(volume), volume)
  } finally {
    await volume.close()
  }
}

export function withFile<T>(path: string, use: (store: FileStore, file: StoredFile) => Promise<T>): Promise<T> {
  const name = basename(path)
  return inFolder(path, async (store, volume) => use(store, { path: name, sizeBytes: await volume.size(name) }))
}

async function writeFile(store: FileStore, { path, properties, groups }: Of<'writeFile'>): Promise<void> {
  const writer = await store.create(basename(path), fileFormat(new Configuration(properties)))
  for (const { name, families, cells } of groups) {
    await (name === undefined ? writer.startDefaultGroup() : writer.startGroup(name, families.map(bytes)))
    const batch = new BatchBuilder()
    for (const cell of cells) batch.addKey(toKey(cell), bytes(cell[5] ?? ''))
    await writer.append(batch.build())
  }
  await writer.finish()
}

async function readFile(store: FileStore, file: StoredFile, seeks: readonly Seek[]): Promise<PlainCell[][]> {
  const iterator = store.source(file, { cacheData: false, cacheIndex: true })()
  const found: PlainCell[][] = []
  for (const { range, families, include } of seeks) {
    iterator.seek(toRange(range), { families: families.map(bytes), include })
    const cells: PlainCell[] = []
    for (let batch = await iterator.nextBatch(); batch; batch = await iterator.nextBatch())
      cells.push(...cellsOf(batch).map(plainCell))
    // A file skips whole groups only, and leaves the other families to the iterators above it.
    found.push(cells.filter(([, family]) => families.includes(family) === include))
  }
  return found
}

async function carryOut(db: Database, operation: Operation): Promise<unknown> {
  const { tables } = db
  switch (operation.op) {
    case 'authorize':
      return db.users.setAuthorizations(db.user, operation.authorizations.map(bytes))
    case 'evaluate':
      return evaluate(operation)
    case 'writeFile':
      return inFolder(operation.path, (store) => writeFile(store, operation))
    case 'readFile':
      return withFile(operation.path, (store, file) => readFile(store, file, operation.seeks))
    case 'create': {
      const timeType = operation.logical ? 'logical' : 'millis'
      return tables.create(operation.table, { timeType, splits: operation.splits.map(bytes) })
    }
    case 'configure':
      return void (await db.settings.set(operation.properties, { table: operation.table }))
    case 'attach':
      return db.iterators.attach(operation.iterator, { table: operation.table, scopes: operation.scopes })
    case 'setGroups': {
      const groups = Object.entries(operation.groups).map(([name, families]) => [name, families.map(bytes)])
      return tables.setLocalityGroups(operation.table, Object.fromEntries(groups))
    }
    case 'groups': {
      const groups = Object.entries(await tables.localityGroups(operation.table))
      return groups.sort(([a], [b]) => (a < b ? -1 : 1)).map(([name, families]) => [name, ...families.map(plain)])
    }
    case 'write':
      return write(db, operation)
    case 'writeIf':
      return writeIf(db, operation)
    case 'scan':
      return scan(db, operation)
    case 'maxRow': {
      const { after, through } = toSpan(operation.span)
      const range = Range.rows(after, through, { startInclusive: false })
      const row = await db.maxRow(operation.table, { range, authorizations: operation.authorizations.map(bytes) })
      return row && plain(row)
    }
    case 'flush':
    case 'merge':
    case 'deleteRows':
      return tables[operation.op](operation.table, toSpan(operation.span))
    case 'compact':
      return tables.compact(operation.table, { ...toSpan(operation.span), iterators: operation.iterators })
    case 'addSplits':
      return tables.addSplits(operation.table, operation.splits.map(bytes))
    case 'splits':
      return (await tables.splits(operation.table)).map(plain)
    case 'clone':
      return tables.clone(operation.table, operation.newName)
    case 'drop':
      return tables.delete(operation.table)
    case 'export':
      await tables.offline(operation.table)
      return tables.export(operation.table, operation.directory)
    case 'import':
      return tables.import(operation.table, operation.directory)
    case 'bulkImport':
      return tables.importDirectory(operation.table, operation.directory, { setTime: operation.setTime })
  }
}

export function moraineSystem(db: Database): System {
  return async (operation) => (await carryOut(db, operation)) ?? null
}
