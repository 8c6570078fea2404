// Bundles src/ into dist/chunks/, with a stub for each entry point. src/launch/chunks.ts loads them.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { basename, dirname, join, relative } from 'node:path'
import { build, type CodeSplittingGroup, type OutputChunk, type Plugin } from 'rolldown'

const CLI = 'cli/main'
const LOADER = 'launch/chunks'
const THREADS = 'runtime/threads'
/** Every start needs them, and Effect shrinks to a tenth. XState stays outside: applications share it with us. */
const BUNDLED: readonly string[] = ['effect', 'lru-cache']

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
      postBanner: '(function (exports, require, packageRoot, importModule) {',
      postFooter: '})',
      codeSplitting: { groups: GROUPS.map((group, index) => ({ ...group, priority: GROUPS.length - index })) },
    },
  })
  await build({ input: `src/${LOADER}.ts`, platform: 'node', output: { file: `dist/${LOADER}.js` } })
  for (const chunk of output) if (chunk.type === 'chunk' && chunk.isEntry) writeStub(chunk)
  const licences = BUNDLED.map((name) => `${name}\n\n${readFileSync(`node_modules/${name}/${licenceOf(name)}`)}`)
  writeFileSync('dist/chunks/LICENSES', licences.join('\n\n'))
}

function licenceOf(name: string): string | undefined {
  return readdirSync(`node_modules/${name}`).find((file) => file.startsWith('LICENSE'))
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
