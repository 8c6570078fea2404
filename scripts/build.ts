// Builds dist/. With --quick it leaves out the checking of types, and their declarations.
import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { build } from 'esbuild'
import { bundle } from './bundle.js'
import { joinDeclarations, MODULE_TYPES } from './declarations.js'

const PAGE = 'src/monitor/page'
/** Runs the code that most programs start with. */
const WARM_UP = ['createtable t', 'insert r f q v', 'scan', 'flush -w', 'scan', 'tables'].join('\n')

function node(...args: string[]): void {
  execFileSync(process.execPath, args, { stdio: ['ignore', 'ignore', 'inherit'] })
}

function tsc(...args: string[]): void {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', ...args], { stdio: 'inherit' })
}

async function buildPage(): Promise<void> {
  await build({
    entryPoints: {
      main: `${PAGE}/main.tsx`,
      style: `${PAGE}/style.css`,
      index: `${PAGE}/index.html`,
      icon: `${PAGE}/icon.svg`,
      'LICENSE-preact': 'node_modules/preact/LICENSE',
      'LICENSE-uplot': 'node_modules/uplot/LICENSE',
    },
    bundle: true,
    minify: true,
    format: 'esm',
    loader: { '.html': 'copy', '.svg': 'copy', '': 'copy' },
    outdir: 'dist/monitor/page',
  })
}

/** The shell keeps what it has compiled: see src/launch/chunks.ts. */
function fillCodeCache(): void {
  const folder = mkdtempSync(join(tmpdir(), 'moraine-build-'))
  try {
    node('dist/cli/main.js', 'shell', '--data', folder, '-e', WARM_UP)
  } finally {
    rmSync(folder, { recursive: true, force: true })
  }
}

rmSync('dist', { recursive: true, force: true })
if (!process.argv.includes('--quick')) {
  rmSync(MODULE_TYPES, { recursive: true, force: true })
  tsc('--emitDeclarationOnly', '--outDir', MODULE_TYPES)
  await joinDeclarations()
  tsc('-p', PAGE)
}
await Promise.all([bundle(), buildPage()])
fillCodeCache()
