// Bundles src/ into dist/chunks/, with a stub for each entry point. src/launch/chunks.ts loads them.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { basename, dirname, join, relative } from 'node:path'
import { build, type CodeSplittingGroup, type OutputChunk, type Plugin, type RolldownOutput } from 'rolldown'

const CLI = 'cli/main'
const LOADER = 'launch/chunks'
const THREADS = 'runtime/threads'
/** Every start needs them, and Effect shrinks to a tenth. XState stays outside: applications share it with us. */
const BUNDLED: readonly string[] = ['effect', 'lru-cache']

/** Installed, it and the packages that it needs would take ten times the room. src/launch/chunks.ts lists it too. */
const VENDORED: readonly string[] = ['minio']

const TIMERS = 'setTimeout, clearTimeout, setImmediate, clearImmediate, performance'
const WORKER = /-worker\.ts$/

/** What is loaded together. Each takes in what its modules import, unless an earlier one has it. */
const GROUPS: readonly CodeSplittingGroup[] = [
  { name: 'base', test: /src\/base\/(errors|async|suggest|terminal-text|version)\.ts$/ },
  {
    debugName: 'storage',
    name: (id, graph) => (graph.getModuleInfo(id)?.importers.some((by) => WORKER.test(by)) ? 'storage' : null),
  },
  { name: 'client', test: /src\/client\/(open|connect)\.ts$/ },
  { name: 'servers', test: /src\/runtime\/(process|initialize|threads\/compaction-pool)\.ts$/ },
  { name: 'embedded', test: /src\/runtime\/shared-store\.ts$/ },
  { name: 'shell-commands', test: /src\/shell\/shell\.ts$/ },
]

/** A script has no `import.meta`, and no `import()` of a computed URL. Each module keeps the URL of its source. */
const asScript: Plugin = {
  name: 'as-script',
  transform: {
    filter: { id: { include: /\.ts$/, exclude: /node_modules/ }, code: /import(\.meta\.url|\(`)/ },
    handler: (code, id) =>
      code
        .replaceAll('import.meta.url', `new URL(${JSON.stringify(relative('.', id))}, packageRoot).href`)
        .replaceAll('import(`', 'importModule(`'),
  },
}

export async function bundle(): Promise<void> {
  const workers = readdirSync(join('src', THREADS)).filter((name) => WORKER.test(name))
  const entries = ['index', 'plugin', 'actors-api', 'mini/index', CLI]
  entries.push(...workers.map((name) => `${THREADS}/${basename(name, '.ts')}`))
  const { output } = await build({
    input: Object.fromEntries(entries.map((entry) => [entry.replaceAll('/', '.'), `src/${entry}.ts`])),
    platform: 'node',
    external: (id) => /^[a-z@]/.test(id) && !id.startsWith('src/') && !BUNDLED.includes(id.split('/')[0]!),
    preserveEntrySignatures: 'allow-extension',
    plugins: [asScript],
    checks: { pluginTimings: false },
    output: {
      dir: 'dist/chunks',
      format: 'cjs',
      strict: true,
      exports: 'named',
      dynamicImportInCjs: false,
      comments: false,
      entryFileNames: '[name].js',
      chunkFileNames: '[name].js',
      postBanner: `(function (exports, require, packageRoot, importModule, { ${TIMERS} }) { (function () {`,
      postFooter: '})() })',
      codeSplitting: { groups: GROUPS.map((group, index) => ({ ...group, priority: GROUPS.length - index })) },
    },
  })
  await build({ input: `src/${LOADER}.ts`, platform: 'node', output: { file: `dist/${LOADER}.js` } })
  for (const chunk of output) if (chunk.type === 'chunk' && chunk.isEntry) writeStub(chunk)
  const vendored = await Promise.all(VENDORED.map(vendor))
  const modules = [output, ...vendored].flat().flatMap((chunk) => (chunk.type === 'chunk' ? chunk.moduleIds : []))
  const packages = new Set(modules.flatMap((id) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(id)?.[0] ?? []))
  writeFileSync('dist/chunks/LICENSES', [...packages].sort().map(licenceOf).join('\n\n'))
}

async function vendor(name: string): Promise<RolldownOutput['output']> {
  const input = createRequire(import.meta.url).resolve(name)
  const output = { file: `dist/vendor/${name}.cjs`, format: 'cjs', comments: false, codeSplitting: false } as const
  return (await build({ input, platform: 'node', checks: { pluginTimings: false }, output })).output
}

function licenceOf(folder: string): string {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file))
  return [`${name} ${version} (${license})`, ...files.map((file) => readFileSync(join(folder, file)))].join('\n\n')
}

function writeStub({ name, fileName, exports }: OutputChunk): void {
  const entry = name.replaceAll('.', '/')
  const loader = `${entry.includes('/') ? '' : './'}${relative(dirname(entry), LOADER)}.js`
  const loading = `load('${fileName}')`
  const lines =
    entry === CLI
      ? [
          '#!/usr/bin/env node',
          `import { load, saveCompiledCode } from '${loader}'`,
          // The shell runs most of the code that other commands and programs start with.
          `if (process.argv[2] === 'shell' && !process.argv.includes('--help'))`,
          `  process.on('exit', (status) => status || saveCompiledCode())`,
          loading,
        ]
      : [
          `import { load } from '${loader}'`,
          exports.length > 0 ? `export const { ${exports.join(', ')} } = ${loading}` : loading,
        ]
  mkdirSync(dirname(`dist/${entry}`), { recursive: true })
  writeFileSync(`dist/${entry}.js`, `${lines.join('\n')}\n`, { mode: entry === CLI ? 0o755 : 0o644 })
}
