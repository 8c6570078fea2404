// The claims of docs/compatibility.md that no suite of a single part shows.

import { readFile, stat, writeFile } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { expect, test } from 'vitest'
import { checkProperty, propertyWarnings } from '../../src/config/check-property.js'
import { isPropertyName, PROPERTIES } from '../../src/config/properties.js'
import { type Database, RFileWriter } from '../../src/index.js'
import { eventually, failsWith, filesOf, numberedRows, put, read, write } from '../api/support.js'
import { runCli } from '../support/cli.js'
import { openForTest } from '../support/embedded.js'
import { temporaryFolder } from '../support/folders.js'

async function tableWith(properties: Record<string, string>) {
  const dir = await temporaryFolder()
  const db = await openForTest({ dir })
  await db.tables.create('t', { properties })
  return { db, onlyFile: async () => join(dir, 'files', (await filesOf(db, 't'))[0]!) }
}

async function flush(db: Database, mutations = [put('a')]) {
  await write(db, 't', mutations)
  await db.tables.flush('t')
}

test('16: each property of the manual is accepted, and warns unless it is in use', async () => {
  const names = (await readFile(new URL('accumulo-properties.txt', import.meta.url), 'utf8')).trim().split('\n')
  expect(names).toHaveLength(133)
  for (const name of names) {
    const value = isPropertyName(name) ? PROPERTIES[name].fallback : 'any'
    checkProperty(name, value, 'site')
    expect(propertyWarnings({ [name]: value }), name).toHaveLength(isPropertyName(name) ? 0 : 1)
  }
})

test("15.10: a file's first letter tells what made it", async () => {
  const { db } = await tableWith({ 'table.compaction.major.ratio': '1.5' })
  const letters = async () => (await filesOf(db, 't')).map((path) => basename(path)[0]).sort()
  await flush(db, numberedRows(5000))
  expect(await letters()).toEqual(['F'])
  await flush(db)
  await flush(db)
  await eventually(letters).toEqual(['C', 'F'])
  await db.tables.compact('t')
  expect(await letters()).toEqual(['A'])

  await db.settings.set({ 'table.file.max': '1' }, { table: 't' })
  await flush(db)
  expect(await letters()).toEqual(['M'])

  await db.settings.remove(['table.file.max'], { table: 't' })
  const incoming = await temporaryFolder()
  const file = await RFileWriter.create(join(incoming, 'cells.rf'))
  await file.append({ row: 'b' }, 'v')
  await file.close()
  await db.tables.importDirectory('t', incoming)
  expect(await letters()).toEqual(['I', 'M'])
})

test.each([true, false])('6.3: table.bloom.enabled=%s decides whether a file gets a filter', async (enabled) => {
  const { db, onlyFile } = await tableWith({ 'table.bloom.enabled': String(enabled) })
  await flush(db)
  const { stdout } = await runCli(['rfile-info', await onlyFile()])
  expect(stdout).toMatch(enabled ? /Bloom filter +: row/ : /Bloom filter +: none/)
})

test.each([true, false])('6.5: table.cache.block.enable=%s decides whether a block is read again', async (enabled) => {
  const { db, onlyFile } = await tableWith({ 'table.cache.block.enable': String(enabled) })
  await flush(db)
  expect(await read(db, 't')).toEqual(['a=v'])
  const path = await onlyFile()
  await writeFile(path, Buffer.alloc((await stat(path)).size))
  if (enabled) expect(await read(db, 't')).toEqual(['a=v'])
  else await failsWith(read(db, 't'), 'CORRUPT')
})
