// After a run of small records, the journal writes into zeros that it has put ahead of them.
import { cp, readFile, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { FolderJournal } from '../../../src/platform/local/journal.js'
import { collect } from '../../contract/fixture.js'
import { temporaryFolder } from '../../support/folders.js'
import { closedAfterTest } from './disk-support.js'

const SEGMENT = 'log/0000000000000001.segment'
const SMALL = 40
const SECTOR = 512
const LAST = Buffer.alloc(1500, 'z')

/** A copy of a journal as a crash would leave it, and where its last record lies. */
async function crashed() {
  const [live, copy] = [await temporaryFolder(), await temporaryFolder()]
  const journal = closedAfterTest(new FolderJournal(live))
  await journal.create('log')
  for (let count = 0; count < SMALL; count++) await journal.append('log', Buffer.alloc(100, 'a'))
  await journal.append('log', LAST)
  await cp(live, copy, { recursive: true })
  const start = 12 + SMALL * 120
  const reopen = async (contents: Buffer) => {
    await writeFile(join(copy, SEGMENT), contents)
    const again = new FolderJournal(copy)
    const appended = again.append('log', Buffer.from('next')).then(() => collect(again.read('log', 1)))
    return appended
      .then(
        (records) => records.length - 1,
        (error) => error.code,
      )
      .finally(() => again.close())
  }
  return { journal, live, reopen, start, end: start + LAST.length + 20, contents: await readFile(join(copy, SEGMENT)) }
}

test('the zeros are no record, and go when the journal closes', async () => {
  const { journal, live, reopen, end, contents } = await crashed()
  expect(contents.length).toBeGreaterThan(end + 100_000)
  expect(await reopen(contents)).toBe(SMALL + 1)
  await journal.close()
  expect((await stat(join(live, SEGMENT))).size).toBe(end)
})

test('a last record that lacks any of its sectors is torn', async () => {
  const { reopen, start, end, contents } = await crashed()
  const first = Math.floor(start / SECTOR)
  const count = Math.ceil(end / SECTOR) - first
  for (let lost = 1; lost < 2 ** count; lost++) {
    const torn = Buffer.from(contents)
    for (let at = 0; at < count; at++)
      if (lost & (1 << at)) torn.fill(0, Math.max(start, (first + at) * SECTOR), (first + at + 1) * SECTOR)
    expect(await reopen(torn), `sectors ${lost.toString(2)}`).toBe(SMALL)
  }
})

test('so is one that lacks the short sector in which the room ends', async () => {
  const { reopen, end, contents } = await crashed()
  const torn = Buffer.from(contents.subarray(0, end + 1)).fill(0, end - (end % SECTOR))
  expect(torn.length % SECTOR).not.toBe(0)
  expect(await reopen(torn)).toBe(SMALL)
})

test('a flipped bit in the last record, or a lost sector before it, is damage', async () => {
  const { reopen, start, end, contents } = await crashed()
  for (const at of [start + 3, start + 700, end - 1]) {
    const flipped = Buffer.from(contents)
    flipped[at]! ^= 1
    expect(await reopen(flipped)).toBe('CORRUPT')
  }
  for (let from = SECTOR; from + SECTOR < start; from += SECTOR)
    expect(await reopen(Buffer.from(contents).fill(0, from, from + SECTOR))).toBe('CORRUPT')
  expect(await reopen(Buffer.from(contents).fill(0, 12 + 5 * 120, 2 * SECTOR))).toBe('CORRUPT')
})
