import { cp, mkdir, readdir, readFile, symlink, truncate } from 'node:fs/promises'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { type Database, open, RFileWriter, readRFile } from '../../../src/index.js'
import { versioningIterator } from '../../../src/iterators/builtin/versioning.js'
import { load } from '../../../src/transfer/load.js'
import { read } from '../../api/support.js'
import { conformanceDirectory } from '../../support/conformance.js'
import { useFolder } from '../../support/folders.js'

let db: Database
const at = useFolder()

beforeAll(async () => {
  db = await open({ dir: at('store') })
})

afterAll(() => db.close())

async function writeRows(path: string, rows: string) {
  const writer = await RFileWriter.create(path)
  for (const row of rows) await writer.append({ row, family: 'f' }, row.toUpperCase())
  await writer.close()
}

test('the writer refuses disorder, bad labels and an existing file, and the reader gives its cells back', async () => {
  const writer = await RFileWriter.create(at('one.rf'))
  await writer.append({ row: 'b', timestamp: 3 }, 'x')
  await expect(writer.append({ row: 'a' })).rejects.toThrow(/in order/)
  await expect(writer.append({ row: 'c', visibility: 'a&' })).rejects.toMatchObject({ code: 'BAD_VISIBILITY' })
  await expect(writer.append({ row: 'c', label: 'hr' })).rejects.toThrow('not "label"')
  await writer.append({ row: 'c', deleted: true })
  await writer.close()
  await expect(RFileWriter.create(at('one.rf'))).rejects.toThrow(/exists/)
  const cells = []
  for await (const { row, timestamp, deleted, value } of readRFile(at('one.rf')))
    cells.push(`${row} ${timestamp} ${deleted} ${value}`)
  expect(cells).toEqual(['b 3 false x', 'c 0 true '])
})

test('a truncated file fails the import and changes nothing, or goes to the failure directory', async () => {
  await db.tables.create('cut', { splits: ['b'] })
  await writeRows(at('in', 'good.rf'), 'abc')
  await writeRows(at('in', 'short.rf'), 'xyz')
  await truncate(at('in', 'short.rf'), 100)
  const named = { code: 'CORRUPT', message: expect.stringContaining(at('in', 'short.rf')) }
  await expect(db.tables.importDirectory('cut', at('in'))).rejects.toMatchObject(named)
  await expect(db.tables.importDirectory('cut', at('in'), { failures: at('bad') })).rejects.toThrow(/does not exist/)
  await db.users.grant('root', { table: 'accumulo.metadata', permission: 'BULK_IMPORT' })
  await expect(db.tables.importDirectory('accumulo.metadata', at('in'))).rejects.toThrow(/system table/)
  expect([await read(db, 'cut'), await readdir(at('in'))]).toEqual([[], ['good.rf', 'short.rf']])

  await mkdir(at('bad'))
  await db.tables.importDirectory('cut', at('in'), { failures: at('bad') })
  expect(await read(db, 'cut')).toEqual(['a=A', 'b=B', 'c=C'])
  expect([await readdir(at('in')), await readdir(at('bad'))]).toEqual([[], ['failures.txt', 'short.rf']])
})

test("the store's folder is out of reach, also through a link", async () => {
  await db.tables.create('guarded')
  await symlink(at('store', 'files'), at('link'))
  for (const directory of [at('store'), at('link')])
    await expect(db.tables.importDirectory('guarded', directory)).rejects.toThrow(/inside the store's folder/)
})

test('an export keeps assigned times, and refuses to bring deleted rows back', async () => {
  const iterators = [{ name: 'few', priority: 30, className: versioningIterator.shortName, options: {} }]
  const laterName = 'org.apache.accumulo.core.constraints.VisibilityConstraint'
  const properties = { 'table.constraint.1': 'keysize', 'table.constraint.2': laterName }
  await db.tables.create('source', { iterators, properties, timeType: 'logical', splits: ['b', 'd'] })
  await writeRows(at('rows', 'a.rf'), 'abcdef')
  await db.tables.importDirectory('source', at('rows'), { setTime: true })
  await expect(db.tables.export('source', at('whole'))).rejects.toThrow(/must be offline/)
  await db.tables.offline('source')
  await db.tables.export('source', at('whole'))
  await expect(db.tables.export('source', at('whole'))).rejects.toThrow(/already holds/)
  await db.tables.import('copy', at('whole'))
  expect(await db.settings.get({ table: 'copy' })).toMatchObject({
    'table.iterator.scan.few': '30,org.apache.accumulo.core.iterators.user.VersioningIterator',
    'table.constraint.1': 'org.apache.accumulo.core.constraints.DefaultKeySizeConstraint',
    'table.constraint.2': laterName,
  })
  expect((await db.scan('copy').toArray()).map(({ row, timestamp }) => `${row}${timestamp}`).join()).toBe(
    'a1,b1,c1,d1,e1,f1',
  )

  await db.tables.deleteRows('copy', { after: 'b', through: 'd' })
  await db.tables.merge('copy')
  await db.tables.offline('copy')
  await expect(db.tables.export('copy', at('part'))).rejects.toThrow(/Compact the table first/)
  await db.tables.online('copy')
  await db.tables.compact('copy')
  await db.tables.offline('copy')
  await db.tables.export('copy', at('part'))
  await db.tables.import('rest', at('part'))
  expect(await read(db, 'rest')).toEqual(['a=A', 'b=B', 'e=E', 'f=F'])
})

test('a bulk load sorts its records, and the last of a repeated row wins', async () => {
  await db.tables.create('loaded', { splits: ['b'] })
  const bytes = Readable.from([Buffer.from('id,v\nc,1\na,2\nc,3\nb,4\n')])
  await load(
    db,
    { name: 'x.csv', bytes },
    { table: 'loaded', row: ['id'], repeats: 'last', bulk: {}, notify: () => {} },
  )
  expect(await read(db, 'loaded')).toEqual(['a=2', 'b=4', 'c=3'])
})

test.skipIf(!conformanceDirectory)("Accumulo's own export imports with its splits and cells", async () => {
  const source = join(conformanceDirectory!, 'rfiles', 'export-2.1')
  await mkdir(at('real'))
  const names = await readdir(source)
  for (const name of names) await cp(join(source, name), at('real', name))
  await db.tables.import('real', at('real'))
  const texts = await Promise.all(
    names.filter((name) => /^A.*jsonl$/.test(name)).map((name) => readFile(join(source, name), 'utf8')),
  )
  const expected = texts
    .join('')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  expect((await db.tables.splits('real')).map(String)).toEqual(['2', '4', '6'])
  expect(await read(db, 'real')).toEqual(expected.map(({ row, value }) => `${row}=${value}`))
})
