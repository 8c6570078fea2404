import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import { expect, it } from 'vitest'
import { open } from '../../src/index.js'
import { dump } from '../../src/transfer/dump.js'
import { runCli } from '../support/cli.js'
import { temporaryFolder } from '../support/folders.js'

// Flight delays, from the U.S. Bureau of Transportation Statistics by way of the vega-datasets package.
const FLIGHTS = fileURLToPath(new URL('../../node_modules/vega-datasets/data/flights-200k.json', import.meta.url))

const digest = (text) => createHash('sha256').update(text).digest('hex')

async function dumpDigest(db, table) {
  const hash = createHash('sha256')
  for await (const text of dump(db, { table, format: 'jsonl', notify() {} })) hash.update(text)
  return hash.digest('hex')
}

it('loads a real data set and dumps it back equal, before and after flush, compaction and reopening', async () => {
  const dir = await temporaryFolder()
  const input = `${readFileSync(FLIGHTS, 'utf8').split('}', 100_000).join('}')}}]`
  const loaded = await runCli(['load', '-', '-t', 'flights', '--number-rows', '--data', dir], { input })
  expect(loaded).toEqual({ status: 0, stdout: 'Loaded 100,000 records (300,000 cells) into flights.\n', stderr: '' })

  const { stdout } = await runCli(['dump', '-t', 'flights', '--format', 'jsonl', '--data', dir])
  const flights = []
  for (const line of stdout.trimEnd().split('\n')) {
    const { row, family, value } = JSON.parse(line)
    flights[row - 1] ??= []
    flights[row - 1].push(`"${family}":${value}`)
  }
  // The file's own text, so that each number must come back as it was typed.
  const rebuilt = `[${flights.map((fields) => `{${fields.join()}}`).join()}]`
  expect(digest(rebuilt)).toBe(digest(input.replace(/\s/g, '')))

  const expected = digest(stdout)
  const db = await open({ dir })
  try {
    await db.tables.flush('flights')
    expect(await dumpDigest(db, 'flights')).toBe(expected)
    await db.tables.compact('flights')
    expect(await dumpDigest(db, 'flights')).toBe(expected)
  } finally {
    await db.close()
  }
  expect(digest((await runCli(['dump', '-t', 'flights', '--data', dir])).stdout)).toBe(expected)
})

it('copies a table through gzipped CSV on standard input', async () => {
  const store = ['--data', await temporaryFolder()]
  await runCli(['load', '-', '-t', 'a', '--row', 'id', ...store], { input: 'id;sum\n1;=2+2\n' })
  const first = await runCli(['dump', '-t', 'a', '--format', 'csv', ...store])
  expect(first.stdout).toMatch(/^row,family,qualifier,visibility,timestamp,value\n1,sum,,,\d+,'=2\+2\n$/)
  await runCli(['load', '-', '-t', 'b', ...store], { input: gzipSync(first.stdout) })
  expect(await runCli(['dump', '-t', 'b', '--format', 'csv', ...store])).toEqual(first)
})

it('says when the loaded cells are hidden from the user', async () => {
  const result = await runCli(['load', '-', '-t', 't', '--row', 'id', '--label', 'hr', '--fake'], {
    input: 'id,v\n1,x\n',
  })
  expect(result).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('lacks the authorizations to read 1 cell'),
  })
})

it.each([
  [['load', '-', '-t', 't', '--row', 'id'], /standard input, line 3: The row key is missing.* 1 record was written/],
  [['load', 'absent.csv', '-t', 't'], /There is no file .*absent\.csv/],
  [['dump', '-t', 'absent'], /absent/],
  [['dump', '-t', 't', '--format', 'xml'], /--format must be one of jsonl, csv/],
])('fails with a message for %j', async (args, message) => {
  const result = await runCli([...args, '--fake'], { input: 'id,v\n1,x\n,y\n' })
  expect(result).toEqual({ status: 1, stdout: '', stderr: expect.stringMatching(message) })
})
