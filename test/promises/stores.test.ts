// Each release left a store here, killed in the middle of its work (write-store.ts). Every build must open them whole.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { unzipSync } from 'fflate'
import { expect, onTestFinished, test } from 'vitest'
import { moraineVersion } from '../../src/base/version.js'
import { type Database, Mutation, open, readRFile } from '../../src/index.js'
import { openWithFilter } from './store-plugin.js'

const STORES = new URL('stores/', import.meta.url)
const stores = readdirSync(STORES)

function unpack(name: string): string {
  const folder = mkdtempSync(join(tmpdir(), 'moraine-store-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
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

test('this version has left a store', () => {
  expect(stores).toContain(`${moraineVersion()}.zip`)
})

test.each(stores)('%s holds cells that only its journal has, and cells that its compaction must drop', async (name) => {
  const files = join(unpack(name), 'store/files')
  const rows = new Set<string>()
  for (const path of readdirSync(files, { recursive: true, encoding: 'utf8' })) {
    if (path.endsWith('.rf')) for await (const { row } of readRFile(join(files, path))) rows.add(String(row))
  }
  expect(['ada', 'cy', '1', '2'].filter((row) => rows.has(row))).toEqual(['ada', '1', '2'])
})

test.each(stores)('%s opens whole, and its compaction goes on', async (name) => {
  const folder = unpack(name)
  const reopen = () => openWithFilter(open, folder, '(cell) => cell.value % 2 === 0')
  await using db = await reopen()
  const [ada, zoe, raw] = ['ada name Ada', 'zoe name Zo\xc3\xab', '\xff\0 raw \0\x80']
  expect(await cells(db, 'people')).toEqual([ada, 'cy name Cy', zoe, raw])
  expect(await cells(db, 'archive', true)).toEqual([ada, zoe, raw])
  expect(await cells(db, 'shop.sales')).toEqual(['boots sold 7'])
  expect((await db.get('people', Buffer.from([0xff, 0])))[0]!.timestamp).toBe(2n ** 62n)
  expect((await db.tables.splits('people')).map(String)).toEqual(['m'])
  expect(Object.keys(await db.tables.localityGroups('people'))).toEqual(['money'])
  expect(await db.settings.get({ table: 'shop.sales' })).toMatchObject({
    'table.file.max': '20',
    'table.file.compress.type': 'snappy',
  })

  await db.tables.import('imported', join(folder, 'export'))
  expect(await cells(db, 'imported')).toEqual([ada, 'ben name Ben', zoe, raw])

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
  const writer = db.writer('people')
  await writer.add(new Mutation('ben').put('name', '', 'Ben'))
  await writer.close()
  await db.tables.compact('people')
  await db.close()

  await using again = await reopen()
  expect(await cells(again, 'people')).toEqual([ada, 'ben name Ben', 'cy name Cy', zoe, raw])
  expect(await cells(again, 'shop.sales')).toEqual(['boots sold 7'])
})
