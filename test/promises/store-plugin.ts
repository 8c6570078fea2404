import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { OpenOptions } from '../../src/index.js'

export const DROP_ODD = { name: 'even', priority: 30, className: 'example.DropOdd', options: {} }

/** Opens FOLDER/store, with `filter` as the code of that plug-in. */
export function openWithFilter<Store>(open: (options: OpenOptions) => Store, folder: string, filter: string): Store {
  const plugins = join(folder, 'plugins')
  mkdirSync(plugins, { recursive: true })
  const source = `import { defineFilter } from 'moraine/plugin'\nexport default defineFilter({ create: () => ${filter} })`
  writeFileSync(join(plugins, `${DROP_ODD.className}.mjs`), source)
  return open({ dir: join(folder, 'store'), settings: { 'general.dynamic.classpaths': plugins } })
}
