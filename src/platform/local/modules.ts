import { readFile } from 'node:fs/promises'
import { MoraineError, messageOf } from '../../base/errors.js'
import type { ModuleLoader } from '../ports.js'

/** Spelt from the package's root, so that it also finds the built file when this one runs as TypeScript. */
const ENTRY: URL = new URL('../../../dist/plugin.js', import.meta.url)
const ENTRY_IMPORT = /(?<=\b(?:from|import)\s{0,9}\(?\s{0,9})(["'])moraine\/plugin\1/g
/** Spelt apart from `.url`, since the build replaces the two together wherever they stand. */
const META = 'import.meta'
const DATA_URL = /data:text\/javascript;base64,[\w+/=]*/g
/** With its class name, this is what stack traces call a plug-in's module. */
export const PLUGIN_URL_PREFIX = 'moraine-plugin:'
const PLUGIN_FRAME = new RegExp(`^ +at .*${PLUGIN_URL_PREFIX}([\\w$.-]+):(\\d+)`, 'm')

/** The innermost plug-in in an error's stack trace. */
export function placeInPlugin(error: unknown): { readonly className: string; readonly line: number } | undefined {
  const [, className, line] = PLUGIN_FRAME.exec(String(Object(error).stack)) ?? []
  return className === undefined ? undefined : { className, line: Number(line) }
}

/**
 * The CommonJS packages in a bundle need `require` for Node's own modules, which an ES module lacks. And a module made
 * from text has no URL that `createRequire` accepts. It is all on the first line, so that line numbers stay true.
 */
function preambleOf(source: string): string {
  const url = `${META}.url = ${JSON.stringify(ENTRY.href)};`
  const lacksRequire =
    source.includes('Dynamic require of') && !/\b(const|let|var|function|as)\s+require\b/.test(source)
  if (!lacksRequire) return url
  return `${url} const require = (await import('node:module')).createRequire(${META}.url);`
}

/**
 * Evaluates a plug-in from its text, so that one from a volume loads as one from a folder does, a changed file is a new
 * module, and `moraine/plugin` is always the running release's.
 */
export const nodeModules: ModuleLoader = {
  readFile: (path) =>
    readFile(path, 'utf8').catch((error: NodeJS.ErrnoException) => {
      if (error.code === 'ENOENT' || error.code === 'ENOTDIR') return undefined
      throw new MoraineError('IO_ERROR', `Cannot read a plug-in: ${error.message}`, { cause: error })
    }),

  async evaluate({ className, source }) {
    const named = `${preambleOf(source)}${source.replace(/^#!/, '//')}\n//# sourceURL=${PLUGIN_URL_PREFIX}${className}`
    const linked = named.replace(ENTRY_IMPORT, () => JSON.stringify(ENTRY.href))
    try {
      return (await import(`data:text/javascript;base64,${Buffer.from(linked).toString('base64')}`)).default
    } catch (error) {
      // Node names the module by its URL, which is the whole source.
      const message = messageOf(error).replace(DATA_URL, 'the plug-in')
      const unresolved = /RESOLVE|NOT_FOUND|INVALID_URL/.test(String(Object(error).code))
      throw new Error(
        unresolved
          ? `${message} It may import only moraine/plugin and node: modules. Bundle anything else into it.`
          : message,
      )
    }
  },
}
