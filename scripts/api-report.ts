// Compares the declarations of the last full build with the reports in api/. With --update it rewrites them.
import { copyFileSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { ENTRY_TYPES, extract, JOINED_TYPES, MODULE_TYPES } from './declarations.js'

const DRAFTS = '.cache/api'
const SOURCES: Record<string, string> = {
  'types.api.md': JOINED_TYPES,
  'monitor-json.api.md': join(MODULE_TYPES, 'monitor/api.d.ts'),
}
const ENTRY_POINTS = 'entry-points.api.md'

async function draft(report: string, source: string): Promise<void> {
  await extract(source, {
    apiReport: {
      enabled: true,
      reportFileName: report,
      reportFolder: resolve(DRAFTS),
      reportTempFolder: resolve(DRAFTS),
      // A type that is not exported by name is a promise all the same, once a signature uses it.
      includeForgottenExports: true,
    },
  })
  // To add a comment is no change of the API.
  const text = readFileSync(join(DRAFTS, report), 'utf8').replace(/^ *\/\/ (@public)? ?(\(undocumented\))?\n/gm, '')
  writeFileSync(join(DRAFTS, report), text.replaceAll(' (undocumented)', ''))
}

function describeEntry([name, file]: [string, string]): string {
  return `## ${name}\n\n\`\`\`ts\n${readFileSync(file, 'utf8').replace(/^ *\/\*\*.*?\*\/\n/gms, '')}\`\`\`\n`
}

if (!existsSync(JOINED_TYPES)) throw new Error('There are no declarations. Run "npm run build" first, without --quick.')
rmSync(DRAFTS, { recursive: true, force: true })
mkdirSync(DRAFTS, { recursive: true })
writeFileSync(join(DRAFTS, ENTRY_POINTS), [...ENTRY_TYPES].map(describeEntry).join('\n'))
for (const [report, source] of Object.entries(SOURCES)) await draft(report, source)

for (const report of [ENTRY_POINTS, ...Object.keys(SOURCES)]) {
  const [promised, built] = [join('api', report), join(DRAFTS, report)]
  if (process.argv.includes('--update')) copyFileSync(built, promised)
  if (readFileSync(promised, 'utf8') === readFileSync(built, 'utf8')) continue
  console.error(`The API has changed. See "diff ${promised} ${built}", and run "npm run reports" if that is meant.`)
  process.exitCode = 1
}
