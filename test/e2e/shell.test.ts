import { spawnSync } from 'node:child_process'
import { existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeEach, expect, test } from 'vitest'
import { Mutation, open } from '../../src/index.js'
import { CLI_PATH, runCli } from '../support/cli.js'
import { temporaryFolder } from '../support/folders.js'

let cwd: string
beforeEach(async () => {
  cwd = await temporaryFolder()
})

const shell = (args: string[], input = '') => runCli(['shell', ...args], { cwd, input, env: { HOME: cwd } })
const rfiles = () =>
  readdirSync(join(cwd, 'moraine-data'), { recursive: true, encoding: 'utf8' }).filter((name) =>
    /\/tables\/1\/.*\.rf$/.test(name),
  )

test('cells outlive the shell, and flush and compact take effect without -w', async () => {
  await shell(['-e', 'createtable t\ninsert a f q 1\nflush\ninsert b f q 2\nflush'])
  expect(rfiles()).toHaveLength(2)
  await shell(['-e', 'compact -t t'])
  expect(rfiles()).toHaveLength(1)
  expect(await shell(['-e', 'scan -t t'])).toEqual({ status: 0, stdout: 'a f:q []\t1\nb f:q []\t2\n', stderr: '' })
})

test('a script goes on after a failure, asks standard input, and ends with its file', async () => {
  writeFileSync(join(cwd, 'script'), 'bogus\ncreatetable t\ndeletetable t\ntable t\n')
  expect(await shell(['--fake', '-f', 'script'], 'yes\nwhoami\n')).toEqual({
    status: 2,
    stdout: 'deletetable { t } (yes|no)? yes\nTable: [t] has been deleted.\n',
    stderr:
      'ERROR: script, line 1: Unknown command "bogus".  Enter "help" for a list possible commands.\n' +
      'ERROR: script, line 4: Table t does not exist\n',
  })
})

test('256 failures do not wrap to success', async () => {
  expect((await shell(['--fake', '-e', 'x\n'.repeat(256)])).status).toBe(255)
})

test.each([
  [['-fv', 'script'], ''],
  [[], 'whoami\nexit\nwhoami\n'],
])('with %j the banner and each command are shown', async (args, input) => {
  writeFileSync(join(cwd, 'script'), 'whoami\nexit\nwhoami\n')
  const { status, stdout } = await shell(['--fake', ...args], input)
  expect(status).toBe(0)
  expect(stdout).toMatch(/^\nShell - Moraine Interactive Shell\n- \n- version: \S+\n- instance name: fake\n/)
  expect(stdout).toMatch(/\n- \nroot@fake> whoami\nroot\nroot@fake> exit\n$/)
})

test('with --json, standard output holds only JSON, and a password is not echoed', async () => {
  const input = '\ncreateuser u\nhunter2\nhunter2\ncreatetable t\ninsert r f q v -ts 1\nflush\nscan\ndeletetable t\ny\n'
  const { stdout, stderr } = await shell(['--fake', '--json', '-p', 'stdin'], input)
  expect(JSON.parse(stdout)).toEqual({
    row: 'r',
    family: 'f',
    qualifier: 'q',
    visibility: '',
    timestamp: 1,
    value: 'v',
  })
  expect(stderr).toMatch(
    /^Password: \nEnter new password for .u.: \nPlease confirm new password for .u.: \nFlush of table t/,
  )
})

test('piping into head ends quietly, and the store opens again', async () => {
  const db = await open({ dir: join(cwd, 'moraine-data') })
  await db.tables.create('t')
  const writer = db.writer('t')
  for (let row = 0; row < 5000; row++) await writer.add(new Mutation(`r${row}`).put('f', 'q', 'v'.repeat(100)))
  await db.close()
  const pipeline = '"$0" "$1" shell -e "scan -t t" | head -c 2'
  const piped = spawnSync('bash', ['-o', 'pipefail', '-c', pipeline, process.execPath, CLI_PATH], {
    cwd,
    encoding: 'utf8',
  })
  expect(piped).toMatchObject({ status: 0, stdout: 'r0', stderr: '' })
  expect((await shell(['-e', 'scan -t t -r r7 -f 2'])).stdout).toBe('r7 f:q []\tvv\n')
})

test.each([
  [['shel'], 'Unknown command "shel". Did you mean "shell"?'],
  [['shell', '--dta', 'x'], 'Unknown flag --dta. Did you mean "--data"?'],
  [['shell', '--data', '--fake'], '--data needs a value.'],
  [['shell', '--data', 'x', '--fake'], 'Give only one of'],
  [['shell', '-e', 'a', '-e', 'b'], '-e is given more than once.'],
  [['shell', 'script'], 'Unexpected argument "script".'],
  [['shell', '-zi', 'name'], 'give --config-file'],
  [['shell', '--fake', '-p', 'wrong'], 'BAD_CREDENTIALS'],
  [['shell', '--fake', '--auth-timeout', 'soon'], 'must be a number of minutes'],
  [['shell', '--config-file', 'absent', '-p', 'env:MORAINE_TEST_UNSET'], 'MORAINE_TEST_UNSET is not set'],
  [['shell', '--fake', '-f', 'absent'], 'Cannot read absent: no such file or directory'],
])('%j is refused, and creates nothing', async (args, message) => {
  const { status, stdout, stderr } = await runCli(args, { cwd, env: { HOME: cwd } })
  expect({ status, stdout }).toEqual({ status: 1, stdout: '' })
  expect(stderr).toContain(message)
  expect(stderr).not.toMatch(/^\s+at /m)
  expect(readdirSync(cwd)).toEqual([])
})

test('every command that --help lists has its file', async () => {
  const names = (await runCli(['--help'])).stdout.match(/(?<=^ {2})[\w-]+/gm) ?? []
  expect(names).toContain('shell')
  expect(names.filter((name) => !existsSync(join(CLI_PATH, `../../../src/cli/commands/${name}.ts`)))).toEqual([])
})
