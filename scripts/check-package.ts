// Installs Moraine as a user would, from a tarball and from the last commit, and runs programs on each copy.
// It needs `nats-server` and `etcd` on PATH. Name `tarball` or `git` to check only that one.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

const ROOT: string = fileURLToPath(new URL('..', import.meta.url))
const STEP_TIMEOUT_MS = 600_000
const INSTALLED_MB_MAX = 40
const { devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
/** Neither `skipLibCheck` nor the DOM's library. */
const CONSUMER_OPTIONS = {
  target: 'ES2023',
  lib: ['ES2023'],
  module: 'NodeNext',
  types: ['node'],
  strict: true,
}

/** With compilers that only fail. */
function run(cwd: string, command: string, ...args: string[]): string {
  const env = { ...process.env, CC: 'false', CXX: 'false' }
  try {
    return execFileSync(command, args, { cwd, env, encoding: 'utf8', timeout: STEP_TIMEOUT_MS })
  } catch (error) {
    throw new Error(`${command} ${args.join(' ')} failed:\n${Object(error).stdout}`)
  }
}

function tarball(folder: string): string {
  run(ROOT, 'npm', 'pack', '--silent', '--pack-destination', folder)
  return join(folder, readdirSync(folder).find((name) => name.endsWith('.tgz'))!)
}

function check(project: string, source: string): void {
  mkdirSync(project)
  writeFileSync(join(project, 'package.json'), JSON.stringify({ private: true, type: 'module' }))
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions: CONSUMER_OPTIONS }))
  const nodeTypes = `@types/node@${devDependencies['@types/node']}`
  run(project, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source, nodeTypes)
  const megabytes = Number.parseInt(run(project, 'du', '-sk', 'node_modules'), 10) * 1.024e-3
  assert.ok(megabytes < INSTALLED_MB_MAX, `The installation takes ${megabytes} MB`)
  console.log(`  ok: ${megabytes.toFixed(1)} MB installed`)
  cpSync(join(ROOT, 'test/package'), project, { recursive: true })
  cpSync(join(ROOT, 'examples'), join(project, 'examples'), { recursive: true })
  run(project, process.execPath, join(ROOT, 'node_modules/typescript/bin/tsc'))
  console.log('  ok: types')
  assert.match(run(project, process.execPath, 'examples/custom-combiner/main.mjs'), /0001: dawn,ice,valley/)
  assert.match(run(project, process.execPath, 'examples/actor-app.js'), /\b16\b/)
  console.log('  ok: a plug-in, and actors')
  process.stdout.write(run(project, process.execPath, 'consumer.js'))
}

const SOURCES: Record<string, (folder: string) => string> = { tarball, git: () => `git+${pathToFileURL(ROOT)}` }
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SOURCES)
const folder = mkdtempSync(join(tmpdir(), 'moraine-package-'))
try {
  for (const name of names) {
    assert.ok(Object.hasOwn(SOURCES, name), `There is no source "${name}". Name tarball or git.`)
    console.log(`From ${name}:`)
    check(join(folder, name), SOURCES[name]!(folder))
  }
} finally {
  rmSync(folder, { recursive: true, force: true })
}
