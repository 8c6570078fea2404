// What a sample is written and opened with.
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

export const SAMPLE_SECRET = 'the-secret-of-a-sample-cluster-and-no-other'
export const DROP_ODD = { name: 'even', priority: 30, className: 'example.DropOdd', options: {} }

/** The settings under which `filter` is the code of that plug-in. */
export function filterSettings(folder: string, filter: string): Record<string, string> {
  const plugins = join(folder, 'plugins')
  mkdirSync(plugins, { recursive: true })
  const source = `import { defineFilter } from 'moraine/plugin'\nexport default defineFilter({ create: () => ${filter} })`
  writeFileSync(join(plugins, `${DROP_ODD.className}.mjs`), source)
  return { 'general.dynamic.classpaths': plugins }
}
