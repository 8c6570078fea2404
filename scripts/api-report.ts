// Compares the built type declarations with the reports in api/. With --update it rewrites them.
import { mkdirSync } from 'node:fs'
import { resolve } from 'node:path'
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor'

const ENTRIES: Record<string, string> = {
  moraine: 'dist/index.d.ts',
  'moraine-actors': 'dist/actors-api.d.ts',
  'moraine-plugin': 'dist/plugin.d.ts',
  'moraine-mini': 'dist/mini/index.d.ts',
  'monitor-json': 'dist/monitor/api.d.ts',
}
const DRAFTS = resolve('.cache/api')
const update = process.argv.includes('--update')

function configure(name: string, entry: string): ExtractorConfig {
  return ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve(),
      mainEntryPointFilePath: resolve(entry),
      compiler: { overrideTsconfig: { extends: './tsconfig.json', include: [], files: Object.values(ENTRIES) } },
      newlineKind: 'lf',
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: resolve('api'),
        reportTempFolder: DRAFTS,
        // A type that is not exported by name is a promise all the same, once a signature uses it.
        includeForgottenExports: true,
      },
    },
  })
}

mkdirSync(DRAFTS, { recursive: true })
for (const [name, entry] of Object.entries(ENTRIES)) {
  const { apiReportChanged } = Extractor.invoke(configure(name, entry), {
    localBuild: update,
    messageCallback: (message) => {
      message.handled = true
    },
  })
  if (!apiReportChanged || update) continue
  console.error(`The API differs from api/${name}.api.md. See .cache/api/, and run "npm run reports" if that is meant.`)
  process.exitCode = 1
}
