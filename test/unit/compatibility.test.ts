import { readFileSync } from 'node:fs'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { KNOWN_DIFFERENCES, outcomeOf } from '../../bench/oracle/differences.js'
import { AUTHORIZATIONS } from '../../bench/oracle/draw.js'
import { moraineSystem } from '../../bench/oracle/moraine.js'
import { digestsBySeed, RECORD } from '../../bench/oracle/recorded.js'
import { type Database, open } from '../../src/index.js'

const text = readFileSync(new URL('../../docs/compatibility.md', import.meta.url), 'utf8')
const rows = text.split('\n').filter((line) => line.startsWith('| '))
let db: Database

beforeAll(async () => {
  db = await open({ memory: true })
  await db.users.setAuthorizations('root', AUTHORIZATIONS)
})

afterAll(() => db.close())

test("seeded operations give Accumulo's recorded answers (npm run oracle shows where they part)", async () => {
  expect(await digestsBySeed(moraineSystem(db))).toEqual(JSON.parse(readFileSync(RECORD, 'utf8')))
})

test.each(KNOWN_DIFFERENCES.map((each, at) => ({ ...each, table: `differs${at}` })))('$title', async (difference) => {
  expect(await outcomeOf(moraineSystem(db), difference, difference.table)).toEqual(difference.moraine)
})

test('the document marks just the differences that the oracle shows', () => {
  const marked = rows.filter((row) => /† +\|/.test(row))
  const titles = KNOWN_DIFFERENCES.map(({ title }) => title)
  expect(marked.map((row) => titles.find((title) => row.startsWith(`| ${title}`))).sort()).toEqual(titles.sort())
})

test('each of the 16 chapters has a row, and each row names a test', () => {
  const sections = rows.filter((row) => /^\| \d/.test(row))
  const numbers = sections.flatMap((row) => row.split('|')[1]!.match(/\b[\d.]+/g)!)
  expect(new Set(numbers.map((number) => Number.parseInt(number, 10))).size).toBe(16)
  expect(sections.filter((row) => !/\]\(\.\.\/[^)]*tests?\//.test(row))).toEqual([])
})
