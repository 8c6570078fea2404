// What the author of an application does around Moraine: bundle it, test it, and write a plug-in for it.
import { execFile } from 'node:child_process'
import { cp, mkdir, symlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { expect, test } from 'vitest'
import { Mutation } from '../../src/index.js'
import { blocksOf, ROOT } from '../docs/pages.js'
import { openForTest } from '../support/embedded.js'
import { temporaryFolder } from '../support/folders.js'

const run = promisify(execFile)

async function projectWith(...packages: string[]) {
  const folder = await temporaryFolder()
  await mkdir(join(folder, 'node_modules'))
  await symlink(ROOT, join(folder, 'node_modules/moraine'))
  for (const name of packages) await symlink(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name))
  await writeFile(join(folder, 'package.json'), '{ "type": "module" }')
  return folder
}

test.each([
  ['esm', 'app.mjs'],
  ['cjs', 'app.cjs'],
] as const)('a bundle in %s finds the package beside it, or says that it must stay external', async (format, name) => {
  const [project, elsewhere] = [await projectWith(), await temporaryFolder()]
  const contents = `import { Mutation, open } from 'moraine'
    open({ memory: true }).then(async (db) => {
      await db.tables.create('t')
      await db.write('t', new Mutation('r').put('f', 'q', 'v'))
      console.log((await db.count('t')).rows)
      await db.close()
    })`
  const outfile = join(project, 'out', name)
  await build({
    stdin: { contents, resolveDir: project },
    bundle: true,
    platform: 'node',
    format,
    outfile,
    logLevel: 'error',
  })
  expect((await run(process.execPath, [outfile])).stdout).toBe('1\n')
  await cp(outfile, join(elsewhere, name))
  await expect(run(process.execPath, [join(elsewhere, name)])).rejects.toMatchObject({
    stderr: expect.stringContaining('Keep it external'),
  })
})

test("the test in docs/applications.md passes under vitest's fake timers, also when they come before the import", async () => {
  const project = await projectWith('vitest')
  const { code } = blocksOf('docs/applications.md').find((block) => block.code.includes('useFakeTimers'))!
  const early = `import { vi } from 'vitest'\nvi.useFakeTimers()\nawait import('./sample.test.js')`
  await writeFile(join(project, 'sample.test.js'), code)
  await writeFile(join(project, 'early.test.js'), early)
  // An installed package is not transformed, and a link must not change that.
  await writeFile(
    join(project, 'vitest.config.js'),
    'export default { test: { testTimeout: 60000, server: { deps: { external: [/dist/] } } } }',
  )
  const vitest = [join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', '--maxWorkers=1', '--no-color']
  expect((await run(process.execPath, vitest, { cwd: project })).stdout).toContain('2 passed (2)')
})

test('the recipe in docs/plugins.md builds a plug-in in TypeScript that imports an npm package', async () => {
  const project = await projectWith('iconv-lite')
  await cp(join(ROOT, 'examples/typescript-plugin'), join(project, 'src'), { recursive: true })
  const { code } = blocksOf('docs/plugins.md').find((block) => block.code.startsWith('npx esbuild'))!
  await run('sh', ['-ec', code.replace('npx esbuild', join(ROOT, 'node_modules/.bin/esbuild'))], { cwd: project })
  const db = await openForTest({ memory: true, settings: { 'general.dynamic.classpaths': join(project, 'plugins') } })
  await db.tables.create('t')
  const [glacier, river] = ['955889cd', '90ec'].map((hex) => Buffer.from(hex, 'hex'))
  await db.write('t', [new Mutation('a').put('f', 'q', glacier!), new Mutation('b').put('f', 'q', river!)])
  const iterators = [{ name: 'mentions', priority: 40, className: 'example.Mentions', options: { word: '氷' } }]
  expect((await db.scan('t', { iterators }).toArray()).map(({ row }) => String(row))).toEqual(['a'])
})
