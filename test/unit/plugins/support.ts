import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { afterAll, beforeAll } from 'vitest'
import { type Database, type Mutation, open } from '../../../src/index.js'
import { read, write } from '../../api/support.js'

/** One store for a test file, with a plug-in folder outside any node_modules. */
export function pluginStore(more: Record<string, string> = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'moraine-plugins-'))
  const store = {
    dir,
    db: undefined as unknown as Database,
    /** `definition` is a call such as `defineFilter({ ... })`. */
    install(name: string, definition: string, folder = 'plugins') {
      const path = join(dir, folder, `${name}.mjs`)
      mkdirSync(dirname(path), { recursive: true })
      const imports = `import { Key, lexicoders, Range, ${definition.split('(')[0]} } from 'moraine/plugin'`
      writeFileSync(path, `${imports}\nexport default ${definition}`)
    },
    uninstall: (name: string) => rmSync(join(dir, 'plugins', `${name}.mjs`)),
    write: (table: string, ...mutations: Mutation[]) => write(store.db, table, mutations),
    read: (table: string, options = {}) => read(store.db, table, options),
  }
  beforeAll(async () => {
    const settings = {
      'general.dynamic.classpaths': join(dir, 'plugins'),
      'general.plugins.refresh': '1ms',
      'tserver.compaction.major.delay': '20ms',
      ...more,
    }
    store.db = await open({ dir: join(dir, 'data'), settings })
  })
  afterAll(async () => {
    await store.db.close()
    rmSync(dir, { recursive: true })
  })
  return store
}

export const using = (className: string, options = {}) => ({
  iterators: [{ name: 'p', priority: 10, className, options }],
})
