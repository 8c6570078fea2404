// Runs the samples of the docs against the built package, each page in a project folder of its own.

import { execFile } from 'node:child_process'
import { mkdir, symlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { CLI_PATH } from '../support/cli.js'
import { temporaryFolder } from '../support/folders.js'
import { available } from '../support/services.js'
import { playScenario } from '../unit/shell/scenario.js'
import { blocksOf, PAGES, ROOT } from './pages.js'
import { SETTINGS } from './settings.js'

const GETTING_STARTED = 'docs/getting-started.md'
const isProgram = ({ language }: { language: string }) => language === 'ts' || language === 'js'

async function newProject() {
  const cwd = await temporaryFolder()
  await writeFile(join(cwd, 'package.json'), '{}')
  await mkdir(join(cwd, 'node_modules'))
  await symlink(ROOT, join(cwd, 'node_modules', 'moraine'))
  // npx itself would take longer than the commands.
  const npx = `npx() { test "$1" = moraine && "${process.execPath}" "${CLI_PATH}" "\${@:2}"; }`
  const run = async (command: string) =>
    (await promisify(execFile)('bash', ['-ec', `${npx}\n${command}`], { cwd })).stdout
  return { cwd, run }
}

test('every page with a program has its setting', () => {
  const pages = PAGES.filter((page) => page !== GETTING_STARTED && blocksOf(page).some(isProgram))
  expect(pages.toSorted()).toEqual(Object.keys(SETTINGS).toSorted())
})

for (const [page, { before = '', after = '', prints, needsServices }] of Object.entries(SETTINGS)) {
  test.skipIf(needsServices && !(available.nats && available.etcd))(`the programs of ${page}`, async () => {
    const { cwd, run } = await newProject()
    await mkdir(join(cwd, 'plugins'))
    const steps = ["Object.assign(globalThis, await import('moraine'))", 'globalThis.db = await open({ memory: true })']
    steps.push(before)
    for (const [at, { code, file }] of blocksOf(page).filter(isProgram).entries()) {
      // What a sample declares is handed to the check that follows the page.
      const names = [...code.matchAll(/^const [{[]? ?([\w, ]+?) ?[}\]]? =/gm)].map(([, declared]) => declared)
      const path = file ? `plugins/${file}` : `sample-${at}.mjs`
      await writeFile(join(cwd, path), file ? code : `${code}\nexport { ${names} }`)
      if (!file) steps.push(`Object.assign(declared, await import('./${path}'))`)
    }
    await writeFile(join(cwd, 'page.mjs'), ['const declared = {}', ...steps, after, 'await db.close()'].join('\n'))
    expect((await run('node page.mjs')).trimEnd().split('\n')).toEqual(prints)
  })
}

test(`${GETTING_STARTED}, step by step`, async () => {
  const { cwd, run } = await newProject()
  const blocks = blocksOf(GETTING_STARTED)
  expect(blocks.filter(isProgram).map(({ file }) => file)).toEqual(['visits.mjs'])
  for (const { language, code, file } of blocks) {
    if (file) await writeFile(join(cwd, file), code)
    if (language !== 'console') continue
    let played = ''
    for (const [line, command] of code.matchAll(/^\$ (.*)$/gm)) played += `${line}\n${await run(command!)}`
    expect(played).toBe(code)
  }
})

test.each(['README.md', 'docs/shell.md'])('the shell session of %s', async (page) => {
  const session = blocksOf(page)
    .find(({ code }) => code.includes('root@moraine>'))!
    .code.replace(/^\$ .*\n/, '')
  await using db = await open({ memory: true })
  expect(await playScenario(db, session)).toBe(session)
})
