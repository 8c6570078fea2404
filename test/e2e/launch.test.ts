import { execFileSync } from 'node:child_process'
import { cpSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../support/folders.js'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))

async function copyOfPackage() {
  const root = await temporaryFolder()
  for (const part of ['package.json', 'dist/cli/main.js', 'dist/launch', 'dist/chunks'])
    cpSync(join(ROOT, part), join(root, part), { recursive: true })
  symlinkSync(join(ROOT, 'node_modules'), join(root, 'node_modules'))
  const help = () =>
    execFileSync(process.execPath, [join(root, 'dist/cli/main.js'), 'shell', '--fake', '-e', 'help']).toString()
  return { help, chunks: join(root, 'dist/chunks'), cache: join(root, 'dist/.cache') }
}

test('compiled code is not used once its source has changed, or it is damaged, or it cannot be kept', async () => {
  const { help, chunks, cache } = await copyOfPackage()
  expect(help()).toContain('list the tables')
  const source = join(chunks, 'shell-commands.js')
  writeFileSync(source, readFileSync(source, 'utf8').replace('list the tables', 'show the tables'))
  expect(help()).toContain('show the tables')

  const compiled = join(cache, readdirSync(cache)[0]!, 'shell-commands.js')
  const bytes = readFileSync(compiled)
  bytes.write('hide', bytes.indexOf('show the tables'))
  writeFileSync(compiled, bytes)
  expect(help()).toContain('show the tables')

  rmSync(cache, { recursive: true })
  writeFileSync(cache, 'not a folder')
  expect(help()).toContain('show the tables')
})

test('a compaction thread loads neither Effect nor the servers', () => {
  const imported = (chunk: string): string[] =>
    [...readFileSync(join(ROOT, 'dist/chunks', chunk), 'utf8').matchAll(/require\("\.\/(.+?)"\)/g)].flatMap(
      ([, name]) => [name!, ...imported(name!)],
    )
  const chunks = [...new Set(imported('runtime.threads.compaction-worker.js'))]
  expect(chunks).toContain('storage.js')
  for (const chunk of chunks)
    expect(readFileSync(join(ROOT, 'dist/chunks', chunk), 'utf8')).not.toMatch(/~effect\/|require\("xstate"\)/)
})
