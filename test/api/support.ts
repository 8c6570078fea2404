import { expect } from 'vitest'
import {
  type CreateTableOptions,
  type Database,
  type IteratorSetting,
  Mutation,
  type ScanOptions,
} from '../../src/index.js'
import { PATIENCE } from '../support/patience.js'

/** Gives a new, empty store with these site settings, and closes it when the test ends. */
export type DatabaseFactory = (settings?: Record<string, string>) => Promise<Database>

export const SUM: IteratorSetting = {
  name: 'sum',
  priority: 10,
  className: 'org.apache.accumulo.core.iterators.user.SummingCombiner',
  options: { columns: 'f', type: 'STRING' },
}

export const put = (row: string, value: string | Buffer = 'v') => new Mutation(row).put('f', 'q', value)

export const rowName = (number: number) => `r${String(number).padStart(6, '0')}`

export const numberedRows = (count: number, value: (number: number) => string | Buffer = String) =>
  Array.from({ length: count }, (_, number) => put(rowName(number), value(number)))

export async function write(db: Database, table: string, mutations: Iterable<Mutation>) {
  const writer = db.writer(table)
  for (const mutation of mutations) await writer.add(mutation)
  await writer.close()
}

/** `row=value` for each cell. */
export async function read(db: Database, table: string, options?: ScanOptions) {
  return (await db.scan(table, options).toArray()).map((cell) => `${cell.row}=${cell.value}`)
}

/** The files that the metadata lists for a table. */
export async function filesOf(db: Database, table: string) {
  const { id } = await db.tables.describe(table)
  const cells = await db.scan('accumulo.metadata', { columns: ['file'] }).toArray()
  return cells.filter(({ row }) => String(row).split(/[;<]/)[0] === id).map(({ qualifier }) => String(qualifier))
}

/** The servers' own scans of the metadata come and go, so a test looks at those of its table only. */
export async function openScans(db: Database, table: string) {
  return (await db.servers.scans()).filter((scan) => scan.table === table)
}

export const failsWith = (work: Promise<unknown>, code: string, message = '') =>
  expect(work).rejects.toMatchObject({ code, message: expect.stringContaining(message) })

export const eventually = <T>(probe: () => Promise<T>) => expect.poll(probe, PATIENCE)

/** A new store with the one table `t`. */
export async function withTable(
  create: DatabaseFactory,
  options?: CreateTableOptions,
  settings?: Record<string, string>,
) {
  const db = await create(settings)
  await db.tables.create('t', options)
  return db
}
