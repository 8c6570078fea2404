import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { Mutation, open } from '../../src/index.js'
import { runCli } from '../support/cli.js'
import { conformanceDirectory } from '../support/conformance.js'
import { useFolder } from '../support/folders.js'

const rfilesIn = (folder: string) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.rf'))
    .map((name) => join(folder, name))

const folder = useFolder()
let file: string
beforeAll(async () => {
  const dir = folder()
  const db = await open({ dir })
  await db.tables.create('t', { timeType: 'logical' })
  const writer = db.writer('t')
  await writer.add(new Mutation('a').put('f', 'q', Buffer.from([0xff]), { visibility: '"\x1b[2J"' }))
  await writer.add(new Mutation('b').delete('f', 'q'))
  await writer.close()
  await db.tables.flush('t')
  await db.close()
  file = rfilesIn(dir).find((path) => path.includes('/tables/1/'))!
})

test('it describes, dumps and counts', async () => {
  const { status, stdout } = await runCli(['rfile-info', '--dump', '--histogram', file])
  expect(status).toBe(0)
  expect(stdout).toMatch(/Locality group +: <DEFAULT>\n[\s\S]*Num entries +: 2\n +Column families +: \[f\]\n/)
  expect(stdout).toContain('a f:q ["\\x1B[2J"] 1 false -> \\xFF\nb f:q [] 2 true -> \n')
  expect(stdout).toMatch(/ 10 : +1 +23\.08%\n +100 : +1 +76\.92%\n/)
  expect(stdout).not.toContain('\x1b')
})

test('a bad file is named, and the others are still read', async () => {
  const cut = folder('cut short.rf')
  writeFileSync(cut, readFileSync(file).subarray(0, -9))
  const { status, stdout, stderr } = await runCli([
    'rfile-info',
    '--dump',
    '--format',
    'jsonl',
    cut,
    'absent',
    folder(),
    file,
  ])
  expect(status).toBe(1)
  expect(stderr).toMatch(/^.*cut short\.rf is damaged.*\n.*Cannot read absent.*\n.* is not a file\n$/)
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { row: 'a', visibility: '"\x1b[2J"', deleted: false, value: { base64: '/w==' } },
    { row: 'b', timestamp: 2, deleted: true },
  ])
})

test.skipIf(!conformanceDirectory)(
  'the dumps of files that Accumulo wrote are as expected, byte for byte',
  async () => {
    const files = rfilesIn(join(conformanceDirectory!, 'rfiles'))
    expect(files.length).toBeGreaterThanOrEqual(6)
    const expected = files.map((path) => readFileSync(path.replace(/(_\d)?\.rf$/, '.expected.jsonl'), 'utf8')).join('')
    expect(await runCli(['rfile-info', '--dump', '--format', 'jsonl', ...files])).toEqual({
      status: 0,
      stdout: expected,
      stderr: '',
    })
  },
)
