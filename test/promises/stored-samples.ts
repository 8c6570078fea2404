// Each release left two samples in stores/, killed in the middle of their work (write-store.ts). This is what they hold.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { unzipSync } from 'fflate'
import { expect } from 'vitest'
import { type Database, Mutation, readRFile } from '../../src/index.js'
import { write } from '../api/support.js'
import { filesUnder, temporaryFolder } from '../support/folders.js'

const STORES = new URL('stores/', import.meta.url)
const [ADA, ZOE, RAW] = ['ada name Ada', 'zoe name Zo\xc3\xab', '\xff\0 raw \0\x80']

export const EVEN_FILTER = '(cell) => cell.value % 2 === 0'

export function samples(kind: 'folder' | 'cluster'): string[] {
  return readdirSync(STORES).filter((name) => name.endsWith(`-${kind}.zip`))
}

export async function unpack(name: string): Promise<string> {
  const folder = await temporaryFolder()
  for (const [path, bytes] of Object.entries(unzipSync(readFileSync(new URL(name, STORES))))) {
    const target = join(folder, path)
    mkdirSync(path.endsWith('/') ? target : dirname(target), { recursive: true, mode: 0o700 })
    if (!path.endsWith('/')) writeFileSync(target, bytes)
  }
  return folder
}

async function cells(db: Database, table: string, offline = false): Promise<string[]> {
  const found = await db.scan(table, { offline }).toArray()
  return found.map(({ row, family, value }) => [row, family, value].map((bytes) => bytes.toString('latin1')).join(' '))
}

/** The files lack a cell that only the journal has, and hold one that the compaction must drop. */
export async function expectUnfinished(files: string): Promise<void> {
  const rows = new Set<string>()
  for (const path of await filesUnder(files)) {
    if (path.endsWith('.rf')) for await (const { row } of readRFile(path)) rows.add(String(row))
  }
  expect(['ada', 'cy', '1', '2'].filter((row) => rows.has(row))).toEqual(['ada', '1', '2'])
}

/** Also sees the compaction end, and writes. */
export async function expectWhole(db: Database, exported: string): Promise<void> {
  expect(await cells(db, 'people')).toEqual([ADA, 'cy name Cy', ZOE, RAW])
  expect(await cells(db, 'archive', true)).toEqual([ADA, ZOE, RAW])
  expect(await cells(db, 'shop.sales')).toEqual(['boots sold 7'])
  expect((await db.get('people', Buffer.from([0xff, 0])))[0]!.timestamp).toBe(2n ** 62n)
  expect((await db.tables.splits('people')).map(String)).toEqual(['m'])
  expect(Object.keys(await db.tables.localityGroups('people'))).toEqual(['money'])
  expect(await db.settings.get({ table: 'shop.sales' })).toMatchObject({
    'table.file.max': '20',
    'table.file.compress.type': 'snappy',
  })

  await db.tables.import('imported', exported)
  expect(await cells(db, 'imported')).toEqual([ADA, 'ben name Ben', ZOE, RAW])

  expect(await db.users.permissions('ann')).toMatchObject({
    system: ['CREATE_TABLE'],
    namespaces: expect.arrayContaining([{ name: 'shop', permissions: ['WRITE'] }]),
    tables: expect.arrayContaining([{ name: 'people', permissions: ['READ'] }]),
  })
  const ann = await db.login('ann', 'secret')
  expect(await cells(ann, 'people')).toContain('ada pay 100')
  await expect(cells(ann, 'shop.sales')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' })
  await expect(db.login('ann', 'wrong')).rejects.toMatchObject({ code: 'BAD_CREDENTIALS' })

  await expect.poll(() => db.fate.list(), { timeout: 120_000 }).toEqual([])
  expect(await cells(db, 'numbers')).toEqual(['2 n 2', '4 n 4'])

  // Logical time goes on from where it was, or the delete in the journal would hide this.
  await write(db, 'people', [new Mutation('ben').put('name', '', 'Ben')])
  await db.tables.compact('people')
}

export async function expectWholeAgain(db: Database): Promise<void> {
  expect(await cells(db, 'people')).toEqual([ADA, 'ben name Ben', 'cy name Cy', ZOE, RAW])
  expect(await cells(db, 'shop.sales')).toEqual(['boots sold 7'])
}
