import { readFile, writeFile } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { eventually, failsWith, filesOf, numberedRows, put, read, rowName, write } from '../api/support.js'
import { crashAfter, openForTest } from '../support/embedded.js'
import { filesUnder, temporaryFolder } from '../support/folders.js'

async function flip(path: string, offsetIn: (bytes: Buffer) => number) {
  const bytes = await readFile(path)
  bytes[offsetIn(bytes)]! ^= 0x10
  await writeFile(path, bytes)
}

const PLACES = { data: (bytes: Buffer) => bytes.length >> 1, index: (bytes: Buffer) => bytes.length - 70 }

async function storeWithDamagedFile(place: keyof typeof PLACES) {
  const dir = await temporaryFolder()
  const first = await openForTest({ dir })
  // Small pages let a scan hand on the cells before the damage.
  const properties = { 'table.file.compress.type': 'none', 'table.scan.max.memory': '16K' }
  await first.tables.create('bad', { properties })
  await write(first, 'bad', numberedRows(20_000))
  await first.tables.flush('bad')
  const name = basename((await filesOf(first, 'bad'))[0]!)
  await first.close()
  await flip((await filesUnder(dir)).find((path) => path.endsWith(name))!, PLACES[place])
  return { dir, name }
}

test.each(['data', 'index'] as const)("damage to a file's %s is named, and harms only its table", async (place) => {
  const { dir, name } = await storeWithDamagedFile(place)
  const db = await openForTest({ dir })
  const seen: string[] = []
  const scan = async () => {
    for await (const { row, value } of db.scan('bad')) seen.push(`${row}=${value}`)
  }
  await failsWith(scan(), 'CORRUPT', name)
  expect(seen.length > 0).toBe(place === 'data')
  expect(seen).toEqual(seen.map((_, at) => `${rowName(at)}=${at}`))
  await failsWith(db.tables.compact('bad'), 'CORRUPT', name)
  await db.tables.addSplits('bad', [rowName(100)])
  await write(db, 'bad', [put('new')])
  await db.tables.create('good')
  await write(db, 'good', [put('a')])
  expect(await read(db, 'good')).toEqual(['a=v'])
  await db.tables.delete('bad')
  expect(await db.tables.exists('bad')).toBe(false)
  await db.close()
})

test('an oversized tablet with a damaged index does not keep others from splitting', async () => {
  const { dir } = await storeWithDamagedFile('index')
  const db = await openForTest({ dir, settings: { 'tserver.compaction.major.delay': '50ms' } })
  await failsWith(read(db, 'bad'), 'CORRUPT')
  await db.tables.create('good')
  await write(db, 'good', numberedRows(20_000))
  await db.tables.flush('good')
  for (const table of ['bad', 'good']) await db.settings.set({ 'table.split.threshold': '20K' }, { table })
  await eventually(() => db.tables.splits('good')).not.toEqual([])
})

async function crashWithDamagedJournal(dir: string, afterwards = '') {
  await crashAfter(
    dir,
    `await db.tables.create('t')
    const writer = db.writer('t')
    for (const value of ['first', 'needle', 'last']) {
      await writer.add(new Mutation(value).put('f', 'q', value))
      await writer.flush()
    }
    ${afterwards}`,
  )
  for (const path of await filesUnder(join(dir, 'journal'))) {
    if (!(await readFile(path)).includes('needle')) continue
    await flip(path, (bytes) => bytes.indexOf('needle'))
    return path
  }
  throw new Error('No journal file holds the write')
}

test('damage in the middle of the journal is named by every call that it stops', async () => {
  const dir = await temporaryFolder()
  const path = await crashWithDamagedJournal(dir)
  const db = await openForTest({ dir })
  await failsWith(read(db, 't'), 'CORRUPT', path)
  await failsWith(write(db, 't', [put('a')]), 'CORRUPT', path)
  await failsWith(db.tables.flush('t'), 'CORRUPT', path)
  await failsWith(db.tables.addSplits('t', ['m']), 'CORRUPT', path)
  await db.close()

  await flip(path, (bytes) => bytes.indexOf('~eedle'))
  expect(await read(await openForTest({ dir }), 't')).toEqual(['first=first', 'last=last', 'needle=needle'])
})

test('damage to a part of the journal that one table needs leaves the others usable', async () => {
  const dir = await temporaryFolder()
  const path = await crashWithDamagedJournal(
    dir,
    // The filler moves the journal on to another segment.
    `await db.tables.create('good')
    const filler = db.writer('good')
    await filler.add(new Mutation('a').put('f', 'q', Buffer.alloc(17 * 2 ** 20)))
    await filler.add(new Mutation('a').put('f', 'q', 'v'))
    await filler.close()
    for (const table of ['good', 'accumulo.metadata', 'accumulo.root']) await db.tables.flush(table)`,
  )
  const db = await openForTest({ dir })
  expect(await read(db, 'good')).toEqual(['a=v'])
  await failsWith(read(db, 't'), 'CORRUPT', path)
  await failsWith(db.tables.flush('t'), 'CORRUPT', path)
  await failsWith(db.tables.addSplits('t', ['m']), 'CORRUPT', path)
  await db.tables.delete('t')
  await db.close()
})

test('a store of a newer format is refused', async () => {
  const dir = await temporaryFolder()
  await (await open({ dir })).close()
  await writeFile(join(dir, 'MORAINE'), 'Moraine store, format 2\n')
  await failsWith(open({ dir }), 'UNSUPPORTED_FORMAT', 'Upgrade Moraine')
})
