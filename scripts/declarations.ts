// Joins the types that the entry points lead to into one file. Nothing else ships, and all entry points share each class.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, relative, resolve } from 'node:path'
import type { IConfigFile } from '@microsoft/api-extractor'

/** Where `tsc` has written one declaration file a module. */
export const MODULE_TYPES = '.cache/types'
export const JOINED_TYPES = 'dist/types.d.ts'

const { exports } = JSON.parse(readFileSync('package.json', 'utf8')) as { exports: Record<string, { types: string }> }
/** The declaration file of each name that a program can import. */
export const ENTRY_TYPES: ReadonlyMap<string, string> = new Map(
  Object.entries(exports).map(([path, { types }]) => [join('moraine', path), types]),
)

/** An import or re-export of our own modules, as `tsc` prints it. */
const LINK = /^(import|export) (type )?(?:\{ (.*?),? \}|\* as (\w+)) from '(\..*)';\n/gm
const CLASS = /^(?:export )?declare class (\w+).*\{\n(?:(?: .*)?\n)*?(?=\})/gm
/** Any other class that shows no constructor has an internal one. */
const INHERITS_CONSTRUCTOR: readonly string[] = ['ConditionalMutation']

/** Runs API Extractor, which brings a TypeScript of its own. */
export async function extract(entry: string, outputs: Pick<IConfigFile, 'apiReport' | 'dtsRollup'>): Promise<void> {
  const { Extractor, ExtractorConfig } = await import('@microsoft/api-extractor')
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve(),
      mainEntryPointFilePath: resolve(entry),
      compiler: { overrideTsconfig: { extends: './tsconfig.json', include: [], files: [entry] } },
      newlineKind: 'lf',
      ...outputs,
    },
  })
  const errors: string[] = []
  Extractor.invoke(config, {
    localBuild: true,
    messageCallback: (message) => {
      if (message.category === 'Compiler' || message.logLevel === 'error')
        errors.push(message.formatMessageWithLocation(resolve()))
      message.handled = true
    },
  })
  if (errors.length > 0) throw new Error(errors.join('\n'))
}

/** Writes an entry point's file so that it takes everything from the joined one. Gives what that must export for it. */
function relink(entry: string): string[] {
  const inner = relative('dist', entry)
  const names = { import: [] as string[], export: [] as string[] }
  const needs: string[] = []
  const own = readFileSync(join(MODULE_TYPES, inner), 'utf8').replace(LINK, (_, verb, type, list, namespace, path) => {
    for (const name of (namespace ?? list).split(', ') as string[]) {
      names[verb as keyof typeof names].push(`${type ?? ''}${name}`)
      const what = namespace ? `* as ${name}` : `{ ${name.replace('type ', '')} }`
      needs.push(`export ${what} from './${join(dirname(inner), path)}'`)
    }
    return ''
  })
  const joined = `./${relative(dirname(entry), JOINED_TYPES).replace('.d.ts', '.js')}`.replace('./../', '../')
  const links = Object.entries(names)
    .filter(([, list]) => list.length > 0)
    .map(([verb, list]) => `${verb} {\n    ${list.toSorted().join(',\n    ')},\n} from '${joined}';\n`)
  mkdirSync(dirname(entry), { recursive: true })
  writeFileSync(entry, links.join('') + own)
  return needs
}

/** A class whose constructor was stripped would seem to have its parent's, or one without arguments. */
function closeConstructor(text: string, name: string): string {
  const isOpen = /^ {4}(private )?constructor\(/m.test(text) || INHERITS_CONSTRUCTOR.includes(name)
  return isOpen ? text : `${text}    private constructor();\n`
}

export async function joinDeclarations(): Promise<void> {
  const everything = join(MODULE_TYPES, 'entry-points.d.ts')
  writeFileSync(everything, [...new Set([...ENTRY_TYPES.values()].flatMap(relink))].join('\n'))
  await extract(everything, { dtsRollup: { enabled: true, untrimmedFilePath: resolve(JOINED_TYPES) } })
  const joined = readFileSync(JOINED_TYPES, 'utf8')
  const foreign = joined.match(/^import .*|import\(['"].*?\)/gm)
  if (foreign) throw new Error(`The public types must need no other package. ${JOINED_TYPES} has: ${foreign.join(' ')}`)
  writeFileSync(JOINED_TYPES, joined.replace(CLASS, closeConstructor))
}
